// Checks any object of options against a table of rules, and words the errors.
import { isAmbiguous, toMilliseconds } from './duration';
import { invalidOption, show } from './errors';
import { hintFor } from './hints';
import { isFunction, isObject, isStrings } from './values';

export type Given = Record<string, unknown>;

/** A test of an option's value, and the words for what passes it. */
export type Rule = [accepts: (value: unknown) => boolean, expected: string];

export const DURATION = "a duration: milliseconds, or text such as '30s' or '5m'";
export const oneOf = (...choices: unknown[]): Rule => [
  (value) => choices.includes(value),
  `one of ${choices.map(show).join(', ')}`,
];
export const duration: Rule = [(value) => toMilliseconds(value) >= 0, DURATION];
export const timeLimit: Rule = [(value) => toMilliseconds(value) > 0, `${DURATION}, above 0`];
export const callback: Rule = [isFunction, 'a function'];
export const text: Rule = [
  (value) => typeof value === 'string' && value !== '',
  'a string that is not empty',
];
export const flag: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const tagList: Rule = [
  (value) => isFunction(value) || isStrings(value),
  'an array of strings, or a function that returns one',
];

/** Throws for the first option that breaks its rule. An option set to undefined counts as not given. */
export function checkOptions(
  where: string,
  given: unknown,
  rules: Record<string, Rule>,
): asserts given is Given {
  const known = Object.keys(rules);
  if (!isObject(given) || isFunction(given) || Array.isArray(given)) {
    throw invalidOption(
      where,
      `expected an options object, got ${show(given)}. Pass { ${known.join(', ')} }, or some of them.`,
    );
  }
  for (const [name, value] of Object.entries(given)) {
    if (!known.includes(name)) {
      throw invalidOption(
        where,
        `unknown option \`${name}\`. ${hintFor(name, known)}Known: ${known.join(', ')}.`,
      );
    }
    const [accepts, expected] = rules[name];
    if (value !== undefined && !accepts(value)) {
      const ambiguous = expected.startsWith(DURATION) && isAmbiguous(value) ? ', which is ambiguous' : '';
      throw invalidOption(where, `\`${name}\` got ${show(value)}${ambiguous}. Expected ${expected}.`);
    }
  }
}

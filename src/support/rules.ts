// Checks any object of options against a table of rules, words the errors, and suggests what was meant.
import { badArgument, invalidOption, show, typeOf } from './errors';
import { isAmbiguous, toMilliseconds } from './units';
import { isComposite, isFunction, isStrings, type Method } from './values';

export type Given = Record<string, unknown>;

/** A test of an option's value, the words for what passes it, and how to read it if not as it is. */
export type Rule = [accepts: (value: unknown) => boolean, expected: string, read?: (value: never) => unknown];

export const DURATION = "a duration: milliseconds, or text such as '30s' or '5m'";
export const oneOf = (...choices: unknown[]): Rule => [
  (value) => choices.includes(value),
  `one of ${choices.map(show).join(', ')}`,
];
export const duration: Rule = [(value) => toMilliseconds(value) >= 0, DURATION, toMilliseconds];
export const timeLimit: Rule = [(value) => toMilliseconds(value) > 0, `${DURATION}, above 0`, toMilliseconds];
export const callback: Rule = [isFunction, 'a function'];
export const text: Rule = [(value) => typeof value === 'string' && !!value, 'a string that is not empty'];
export const flag: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const tagList: Rule = [
  (value) => isFunction(value) || isStrings(value),
  'an array of strings, or a function that returns one',
  (value: string[] | Method) => (isFunction(value) ? value : [...value]),
];

/** Returns the options as their rules read them, or throws for the first that breaks one. Undefined counts as not given. */
export function readOptions(where: string, given: unknown, rules: Record<string, Rule>): Given {
  const known = Object.keys(rules);
  const list = known.join(', ');
  if (!isComposite(given) || Array.isArray(given))
    throw badArgument(where, 'an options object', show(given), `Pass { ${list} }, or some of them`);
  const options: Given = {};
  for (const name of new Set([...Object.keys(given), ...known])) {
    if (!known.includes(name))
      throw invalidOption(where, `unknown option \`${name}\`. ${hintFor(name, known)}Known: ${list}.`);
    const [accepts, expected, read] = rules[name];
    const value = (given as Given)[name];
    if (value === undefined) continue;
    if (!accepts(value)) {
      const ambiguous = expected.startsWith(DURATION) && isAmbiguous(value) ? ', which is ambiguous' : '';
      throw invalidOption(where, `\`${name}\` got ${show(value)}${ambiguous}. Expected ${expected}.`);
    }
    options[name] = read ? read(value as never) : value;
  }
  return options;
}

export function checkFunction(where: string, given: unknown, example: string): void {
  if (!isFunction(given)) throw badArgument(where, 'a function', show(given), `Write ${where}(${example})`);
}

export function checkArguments(where: string, args: unknown, example: string): void {
  if (!Array.isArray(args))
    throw badArgument(where, 'an array of arguments', typeOf(args), `Write ${example}`);
}

/** What other libraries call our options. */
const SYNONYMS: Record<string, RegExp> = {
  ttl: /^(expir|maxAge|duration)/i,
  key: /hash|resolver|normali[sz]er|serializer|cacheKey/i,
  max: /^(max|cache)?(size|limit|capacity|entries|items)$/i,
  maxBatch: /batchSize/i,
  sizeOf: /sizeCalculation|weigher/i,
  idle: /updateAgeOnGet|sliding/i,
  staleWhileRevalidate: /^(swr|allowStale|preFetch)/i,
  staleIfError: /^grace/i,
};

/** Options of other libraries that memokit has in another form. */
const EQUIVALENTS: [RegExp, string][] = [
  [/^clearOnResolve$/, 'To share a run and keep nothing, use @Dedupe().'],
  [/^(clearOnReject|cachePromiseRejection)$/, 'Leave it out: failures are never cached.'],
  [/^(promise|async)$/, 'Leave it out: promises are recognised.'],
  [/^(shouldCache|condition|unless)$/, 'To leave a result out, have a `ttl` function return 0 for it.'],
  [/^(cache|store|storage)$/, "To share a cache among processes, use scope: 'cluster'."],
];

function editDistance(a: string, b: string): number {
  let row = [...Array(b.length + 1).keys()];
  for (const letter of a) {
    let left = row[0];
    const diagonal = (j: number): number => (j ? row[j - 1] - Number(letter === b[j - 1]) : Infinity);
    row = row.map((above, j) => (left = 1 + Math.min(left, above, diagonal(j))));
  }
  return row[b.length];
}

/** A sentence and a space, or nothing: a wrong guess is worse than none. */
function hintFor(unknown: string, known: string[]): string {
  const distance = (name: string): number =>
    SYNONYMS[name]?.test(unknown) ? 0 : editDistance(unknown.toLowerCase(), name.toLowerCase());
  const nearest = known.reduce((best, name) => (distance(name) < distance(best) ? name : best));
  if (distance(nearest) <= (unknown.length > 5 ? 2 : 1)) return `Did you mean \`${nearest}\`? `;
  const equivalent = known.includes('key') ? EQUIVALENTS.find(([names]) => names.test(unknown)) : undefined;
  return equivalent ? `${equivalent[1]} ` : '';
}

import type { Options } from '../flight/policy';
import { isAmbiguous, toMilliseconds } from '../support/duration';
import { invalidOption, show } from '../support/errors';
import { isFunction, isObject, isStrings } from '../support/values';

export type Given = Record<string, unknown>;

/** A test of an option's value, and the words for what passes it. */
export type Rule = [accepts: (value: unknown) => boolean, expected: string];

const DURATION = "a duration: milliseconds, or text such as '30s' or '5m'";
const oneOf = (...choices: unknown[]): Rule => [
  (value) => choices.includes(value),
  `one of ${choices.map(show).join(', ')}`,
];
const duration: Rule = [(value) => toMilliseconds(value) >= 0, DURATION];
export const timeLimit: Rule = [(value) => toMilliseconds(value) > 0, `${DURATION}, above 0`];
export const callback: Rule = [isFunction, 'a function'];
export const flag: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const tagList: Rule = [
  (value) => isFunction(value) || isStrings(value),
  'an array of strings, or a function that returns one',
];

const DEDUPE_RULES: Record<string, Rule> = {
  key: callback,
  scope: oneOf('instance', 'class', 'request'),
  name: [(value) => typeof value === 'string' && value !== '', 'a string that is not empty'],
  timeout: timeLimit,
  clone: callback,
};

const MEMOIZE_RULES: Record<string, Rule> = {
  ...DEDUPE_RULES,
  scope: oneOf('instance', 'class', 'request', 'cluster'),
  ttl: [(value) => isFunction(value) || duration[0](value), `${DURATION}, or a function that returns one`],
  max: [
    (value) => value === Infinity || (Number.isInteger(value) && (value as number) > 0),
    'a whole number above 0, or Infinity',
  ],
  eviction: oneOf('adaptive', 'lru'),
  deps: callback,
  tags: tagList,
  resultTags: callback,
  staleWhileRevalidate: duration,
  staleIfError: duration,
  local: flag,
  codec: [
    (value) => isFunction((value as Given | null)?.encode) && isFunction((value as Given).decode),
    '{ encode, decode }, both functions',
  ],
};

/** What other libraries call our options. */
const SYNONYMS: Record<string, RegExp> = {
  ttl: /^(expir|maxAge|duration)/i,
  key: /hash|resolver|normali[sz]er|serializer|cacheKey/i,
  max: /size|limit|capacity|entries/i,
  staleWhileRevalidate: /^(swr|allowStale|preFetch)/i,
};

function editDistance(a: string, b: string): number {
  let row = [...Array(b.length + 1).keys()];
  for (const [i, letter] of [...a].entries()) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++)
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + Number(letter !== b[j])));
    row = next;
  }
  return row[b.length];
}

function nearest(unknown: string, known: string[]): string {
  const distance = (name: string): number =>
    SYNONYMS[name]?.test(unknown) ? 0 : editDistance(unknown.toLowerCase(), name.toLowerCase());
  return known.reduce((best, name) => (distance(name) < distance(best) ? name : best));
}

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
        `unknown option \`${name}\`. Did you mean \`${nearest(name, known)}\`? Known: ${known.join(', ')}.`,
      );
    }
    const [accepts, expected] = rules[name];
    if (value !== undefined && !accepts(value)) {
      const ambiguous = expected.startsWith(DURATION) && isAmbiguous(value) ? ', which is ambiguous' : '';
      throw invalidOption(where, `\`${name}\` got ${show(value)}${ambiguous}. Expected ${expected}.`);
    }
  }
}

export function parseOptions(where: string, given: unknown, memoizes: boolean): Options {
  checkOptions(where, given, memoizes ? MEMOIZE_RULES : DEDUPE_RULES);
  const { ttl = memoizes ? Infinity : 0, scope = 'instance' } = given;
  const options = {
    ttl: isFunction(ttl) ? ttl : toMilliseconds(ttl),
    key: given.key,
    deps: given.deps,
    tags: isStrings(given.tags) ? [...given.tags] : given.tags,
    resultTags: given.resultTags,
    staleWhileRevalidate: toMilliseconds(given.staleWhileRevalidate ?? 0),
    staleIfError: toMilliseconds(given.staleIfError ?? 0),
    timeout: toMilliseconds(given.timeout ?? Infinity),
    clone: given.clone,
    scope,
    max: given.max,
    lru: given.eviction === 'lru',
    local: given.local ?? true,
    codec: given.codec,
  } as Options;
  const needs = (names: string[], met: boolean, what: string): void => {
    const name = names.find((candidate) => given[candidate] !== undefined);
    if (name && !met)
      throw invalidOption(where, `\`${name}\` needs ${what}. Set that, or remove \`${name}\`.`);
  };
  needs(['deps'], scope === 'instance', `scope 'instance', got '${scope}'`);
  needs(['local', 'codec'], scope === 'cluster', `scope 'cluster', got '${scope}'`);
  needs(['staleWhileRevalidate', 'staleIfError'], given.ttl !== undefined, 'a `ttl`');
  needs(
    ['scope'],
    scope !== 'cluster' || (!!given.name && options.ttl !== Infinity),
    "a `name` and a finite `ttl` to be 'cluster'",
  );
  return options;
}

// The options of a member: their rules, their defaults, and which of them go together.
import type { Disposal } from '../storage/entry';
import { invalidOption } from '../support/errors';
import {
  callback,
  checkOptions,
  DURATION,
  duration,
  flag,
  type Given,
  oneOf,
  type Rule,
  tagList,
  text,
  timeLimit,
} from '../support/rules';
import { toBytes, toMilliseconds } from '../support/units';
import { isFunction, isStrings, type Method } from '../support/values';
import { copyResult } from '../values/copy';

/** A member's options, checked, with their defaults, and in milliseconds and bytes. */
export interface Options {
  readonly ttl: number | Method;
  readonly key: Method | undefined;
  readonly deps: Method | undefined;
  readonly tags: readonly string[] | Method | undefined;
  readonly resultTags: Method | undefined;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly timeout: number;
  readonly softTimeout: number;
  readonly retryAfter: number;
  readonly isTransient: Method | undefined;
  readonly isFailure: Method | undefined;
  readonly idle: number;
  readonly clone: Method | undefined;
  readonly raw: boolean;
  readonly scope: 'instance' | 'class' | 'request' | 'cluster';
  readonly max: number | undefined;
  readonly maxBytes: number;
  readonly sizeOf: Method | undefined;
  readonly dispose: ((value: unknown, reason: Disposal) => unknown) | undefined;
  readonly lru: boolean;
  readonly local: boolean;
  readonly codec: { encode: Method; decode: Method } | undefined;
  readonly version: string | undefined;
  readonly follow: boolean | 'all';
  readonly bypass: boolean;
  readonly partition: boolean;
}

export const count: Rule = [
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) > 0),
  'a whole number above 0, or Infinity',
];

export const DEDUPE_RULES: Record<string, Rule> = {
  key: callback,
  scope: oneOf('instance', 'class', 'request'),
  name: text,
  timeout: timeLimit,
  clone: [(value) => isFunction(value) || typeof value === 'boolean', 'true, or a function'],
  follow: flag,
  bypass: flag,
  partition: flag,
};

export const MEMOIZE_RULES: Record<string, Rule> = {
  ...DEDUPE_RULES,
  scope: oneOf('instance', 'class', 'request', 'cluster'),
  ttl: [(value) => isFunction(value) || duration[0](value), `${DURATION}, or a function that returns one`],
  idle: timeLimit,
  max: count,
  maxBytes: [(value) => toBytes(value) > 0, "a number above 0, or text such as '64MB'"],
  sizeOf: callback,
  dispose: callback,
  eviction: oneOf('adaptive', 'lru'),
  deps: callback,
  tags: tagList,
  resultTags: callback,
  staleWhileRevalidate: duration,
  staleIfError: duration,
  softTimeout: timeLimit,
  retryAfter: duration,
  isTransient: callback,
  isFailure: callback,
  follow: oneOf(true, false, 'all'),
  raw: flag,
  local: flag,
  codec: [
    (value) => isFunction((value as Given | null)?.encode) && isFunction((value as Given).decode),
    '{ encode, decode }, both functions',
  ],
  version: [(value) => text[0](value) || Number.isFinite(value), 'a string or a number'],
};

function checkCombination(
  where: string,
  given: Given,
  { scope, ttl, raw, softTimeout, timeout }: Options,
): void {
  const needs = (names: string[], met: boolean, what: string): void => {
    const name = names.find((candidate) => given[candidate] !== undefined);
    if (name && !met)
      throw invalidOption(where, `\`${name}\` needs ${what}. Set that, or remove \`${name}\`.`);
  };
  needs(['deps'], scope === 'instance', `scope 'instance', got '${scope}'`);
  needs(['local', 'codec', 'version'], scope === 'cluster', `scope 'cluster', got '${scope}'`);
  needs(raw ? ['idle', 'raw'] : ['idle'], scope !== 'cluster', "a scope other than 'cluster'");
  needs(['staleWhileRevalidate', 'staleIfError'], given.ttl !== undefined, 'a `ttl`');
  needs(['softTimeout'], given.staleIfError !== undefined, '`staleIfError`');
  needs(['softTimeout'], softTimeout < timeout, 'a longer `timeout`, or none');
  needs(['sizeOf'], given.maxBytes !== undefined, '`maxBytes`');
  needs(
    ['timeout', 'softTimeout', 'staleWhileRevalidate'],
    !raw,
    '`raw: false`, as a raw result is never waited for',
  );
  needs(
    ['scope'],
    scope !== 'cluster' || (!!given.name && ttl !== Infinity),
    "a `name` and a finite `ttl` to be 'cluster'",
  );
}

export function parseOptions(where: string, given: unknown, rules: Record<string, Rule>): Options {
  checkOptions(where, given, rules);
  const { ttl = Infinity, tags, clone, version } = given;
  const ms = (name: string, fallback: number): number => toMilliseconds(given[name] ?? fallback);
  const options = {
    ttl: isFunction(ttl) ? ttl : toMilliseconds(ttl),
    tags: isStrings(tags) ? [...tags] : tags,
    staleWhileRevalidate: ms('staleWhileRevalidate', 0),
    staleIfError: ms('staleIfError', 0),
    timeout: ms('timeout', Infinity),
    softTimeout: ms('softTimeout', Infinity),
    retryAfter: ms('retryAfter', 0),
    idle: ms('idle', Infinity),
    clone: clone === true ? copyResult : clone || undefined,
    raw: given.raw ?? false,
    scope: given.scope ?? 'instance',
    maxBytes: toBytes(given.maxBytes ?? Infinity),
    lru: given.eviction === 'lru',
    local: given.local ?? true,
    version: version === undefined ? undefined : `${version}`,
    follow: given.follow ?? true,
    bypass: given.bypass ?? true,
    partition: given.partition ?? true,
  } as Options & Given;
  // An option that has no default and no unit is taken as it was given, and takes no room if it was not.
  for (const name in rules) if (!(name in options) && given[name] !== undefined) options[name] = given[name];
  checkCombination(where, given, options);
  return options;
}

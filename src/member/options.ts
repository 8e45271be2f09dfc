// The options of a member: their rules, their defaults, and which of them go together.
import { invalidOption } from '../support/errors';
import * as rule from '../support/rules';
import { toBytes, toMilliseconds } from '../support/units';
import { isFunction, type Method } from '../support/values';
import { copyResult } from '../values/copy';

const DURATIONS = {
  idle: Infinity,
  timeout: Infinity,
  softTimeout: Infinity,
  staleWhileRevalidate: 0,
  staleIfError: 0,
  retryAfter: 0,
};
const FLAGS = { raw: false, local: true, bypass: true, partition: true };
const DEFAULTS = {
  ...DURATIONS,
  ...FLAGS,
  ttl: Infinity,
  maxBytes: Infinity,
  scope: 'instance',
  follow: true,
};

type Callback = 'key' | 'deps' | 'resultTags' | 'isTransient' | 'isFailure' | 'clone' | 'sizeOf' | 'dispose';

/** A member's options, checked, with their defaults, and in milliseconds and bytes. */
export interface Options extends Readonly<typeof DURATIONS & typeof FLAGS & { [_ in Callback]?: Method }> {
  readonly name?: string;
  readonly ttl: number | Method;
  readonly tags?: readonly string[] | Method;
  readonly scope: 'instance' | 'class' | 'request' | 'cluster';
  readonly max?: number;
  readonly maxBytes: number;
  readonly eviction?: 'adaptive' | 'lru';
  readonly codec?: { encode: Method; decode: Method };
  readonly version?: string;
  readonly follow: boolean | 'all';
}

/** For how long an entry is kept after it has stopped being fresh. */
export const staleFor = (options: Options): number =>
  Math.max(options.staleWhileRevalidate, options.staleIfError);

export const count: rule.Rule = [
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) > 0),
  'a whole number above 0, or Infinity',
];

const copierFor = (clone: boolean | Method): unknown => (clone === true ? copyResult : clone || undefined);
const ttlIn = (ttl: unknown): unknown => (isFunction(ttl) ? ttl : toMilliseconds(ttl));
const isCodec = (value: unknown): boolean =>
  isFunction(Object(value).encode) && isFunction(Object(value).decode);

export const DEDUPE_RULES: Record<string, rule.Rule> = {
  key: rule.callback,
  scope: rule.oneOf('instance', 'class', 'request'),
  name: rule.text,
  timeout: rule.timeLimit,
  clone: [(value) => isFunction(value) || rule.flag[0](value), 'true, or a function', copierFor],
  follow: rule.flag,
  bypass: rule.flag,
  partition: rule.flag,
};

export const MEMOIZE_RULES: Record<string, rule.Rule> = {
  ...DEDUPE_RULES,
  scope: rule.oneOf('instance', 'class', 'request', 'cluster'),
  ttl: [(value) => !Number.isNaN(ttlIn(value)), `${rule.DURATION}, or a function that returns one`, ttlIn],
  idle: rule.timeLimit,
  max: count,
  maxBytes: [(value) => toBytes(value) > 0, "a number above 0, or text such as '64MB'", toBytes],
  sizeOf: rule.callback,
  dispose: rule.callback,
  eviction: rule.oneOf('adaptive', 'lru'),
  deps: rule.callback,
  tags: rule.tagList,
  resultTags: rule.callback,
  staleWhileRevalidate: rule.duration,
  staleIfError: rule.duration,
  softTimeout: rule.timeLimit,
  retryAfter: rule.duration,
  isTransient: rule.callback,
  isFailure: rule.callback,
  follow: rule.oneOf(true, false, 'all'),
  raw: rule.flag,
  local: rule.flag,
  codec: [isCodec, '{ encode, decode }, both functions'],
  version: [(value) => rule.text[0](value) || Number.isFinite(value), 'a string or a number', String],
};

export function parseOptions(where: string, given: unknown, rules: Record<string, rule.Rule>): Options {
  const read = rule.readOptions(where, given, rules);
  const options = { ...DEFAULTS, ...read } as Options;
  const { scope, name, ttl, raw, softTimeout, timeout } = options;
  const needs = (names: string[], met: boolean, what: string): void => {
    const name = names.find((candidate) => candidate in read);
    if (name && !met)
      throw invalidOption(where, `\`${name}\` needs ${what}. Set that, or remove \`${name}\`.`);
  };
  const isCluster = scope === 'cluster';
  needs(['deps'], scope === 'instance', `scope 'instance', got '${scope}'`);
  needs(['local', 'codec', 'version'], isCluster, `scope 'cluster', got '${scope}'`);
  needs(raw ? ['idle', 'raw'] : ['idle'], !isCluster, "a scope other than 'cluster'");
  needs(['staleWhileRevalidate', 'staleIfError'], 'ttl' in read, 'a `ttl`');
  needs(['softTimeout'], 'staleIfError' in read, '`staleIfError`');
  needs(['softTimeout'], softTimeout < timeout, 'a longer `timeout`, or none');
  needs(['sizeOf'], 'maxBytes' in read, '`maxBytes`');
  const waits = ['timeout', 'softTimeout', 'staleWhileRevalidate'];
  needs(waits, !raw, '`raw: false`, as a raw result is never waited for');
  needs(['scope'], !isCluster || (!!name && ttl !== Infinity), "a `name` and a finite `ttl` to be 'cluster'");
  return options;
}

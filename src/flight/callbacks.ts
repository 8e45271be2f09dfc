import type { Key } from '../keys/key';
import { toMilliseconds } from '../support/duration';
import { MemokitError, typeOf } from '../support/errors';
import { isFunction, isStrings, type Method } from '../support/values';
import type { LoadingCache } from './loading-cache';
import type { Policy } from './policy';

export function badReturn(option: string, expected: string, got: unknown): MemokitError {
  return new MemokitError(
    'MEMOKIT_CALLBACK',
    `\`${option}\` must return ${expected}, but returned something else (${typeOf(got)}).`,
  );
}

export function readTags(
  option: string,
  tags: readonly string[] | Method,
  self: unknown,
  args: unknown[],
): string[] {
  const names = isFunction(tags) ? tags.apply(self, args) : tags;
  if (!isStrings(names)) throw badReturn(option, 'an array of strings', names);
  return names;
}

export function readTtl(ttl: Method, self: unknown, args: unknown[]): number {
  const duration = ttl.apply(self, args);
  const ms = toMilliseconds(duration);
  if (Number.isNaN(ms)) throw badReturn('ttl', "a duration such as 500 or '30s'", duration);
  return ms;
}

/** One caller's copy. If `clone` fails the caller gets the original, so the cache must let go of it. */
export function copyOf(
  { options: { clone }, meter }: Policy,
  value: unknown,
  cache?: LoadingCache,
  key?: Key,
): unknown {
  try {
    return clone ? clone(value) : value;
  } catch (error) {
    cache?.delete(key);
    meter.reportThrown('`clone`', error);
    return value;
  }
}

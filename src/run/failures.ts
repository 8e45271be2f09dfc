// `retryAfter`: a failure is remembered for a while, in a cache of its own beside the entries.
import { Cache } from '../cache/cache';
import { type Entry, type Guard, Life } from '../cache/entry';
import type { Call } from '../member/address';
import { Meter } from '../observe/meter';
import type { Basis } from '../validity/basis';

/** The ids of a batch that failed as a whole. Which of them was at fault is not known. */
export interface JointFailure {
  readonly ids: number;
}

/** The entry's value is the error. Its result is the `JointFailure`, if other keys failed with it. */
export function lastFailure({ shelf, key }: Call): Entry | undefined {
  return (shelf as Cache | undefined)?.failures?.find(key, 0);
}

/** A failure that is known to be this key's own, and so keeps its calls from starting a run. */
export function recentFailure(call: Call): Entry | undefined {
  const failure = lastFailure(call);
  return failure?.result ? undefined : failure;
}

export function rememberFailure(
  { member, shelf, key }: Call,
  error: unknown,
  basis: Basis | undefined,
  guard: Guard | undefined,
  joint: JointFailure | undefined,
): void {
  const cache = shelf as Cache;
  const now = Date.now();
  // Only the claim on the key counts. Whether the store can be heard has no bearing on a failing backend.
  const claim = guard && { holds: () => true, isVoid: () => guard.isVoid() };
  const life = new Life(now, now + member.options.retryAfter, 0, basis, undefined, claim);
  if (life.isInvalidated()) return;
  cache.failures ??= new Cache({ max: cache.limits.max, lenient: false, lru: true, meter: new Meter('') });
  cache.failures.store(key, error, joint, life);
}

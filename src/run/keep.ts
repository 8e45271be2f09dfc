// Turns a result into an entry.
import { type Guard, IdleLife, Life } from '../cache/entry';
import type { Member } from '../member/member';
import { settings } from '../support/settings';
import type { Basis } from '../validity/basis';
import { hasTooManyTags } from '../validity/census';
import type { Watch } from '../validity/watch';
import { isUsedUp } from '../values/read-once';
import type { Terms } from './loader';

/** Undefined for a result that only deletion or eviction can remove, which then costs no more memory. */
export function lifeOf(
  { options }: Member,
  { ttl, storedAt, guard }: Terms,
  basis?: Basis,
  watch?: Watch,
): Life | undefined {
  const { idle, staleWhileRevalidate, staleIfError } = options;
  if (ttl === Infinity && idle === Infinity && !settings.onHit)
    return (basis ?? watch ?? guard) && new Life(-Infinity, ttl, 0, basis, watch, guard);
  const start = storedAt ?? Date.now();
  const staleFor = Math.max(staleWhileRevalidate, staleIfError);
  if (idle === Infinity) return new Life(start, start + ttl, staleFor, basis, watch, guard);
  return Object.assign(new IdleLife(start, start + ttl, staleFor, basis, watch, guard), { idle });
}

/** Adds to the terms of a value that can be read only once: it goes when it has been used up. */
export function untilUsedUp(terms: Terms, value: unknown): Terms {
  const { guard: inner } = terms;
  const guard: Guard = {
    holds: () => inner?.holds() ?? true,
    isVoid: () => isUsedUp(value) || !!inner?.isVoid(),
    tags: inner?.tags,
  };
  return { ...terms, guard };
}

/** Whether a result that is built from `basis` is still good, and can be invalidated when it no longer is. */
export function isKeepable({ meter }: Member, basis: Basis | undefined): boolean {
  if (!basis) return true;
  if (!basis.isCurrent()) return false;
  if (!hasTooManyTags(basis)) return true;
  meter.reportOnce(
    'MEMOKIT_TOO_MANY_TAGS',
    'a run took on over 100,000 tags, so its result was returned but not kept. Give the members that it calls ' +
      'coarser tags, or give this one `follow: false` and a `ttl`.',
  );
  return false;
}

/** Why a result is for its run's first caller alone. */
export type Privacy =
  'iterator' | 'file' | 'called a partitioned member' | 'partition changed' | 'inside a write';

const READ_ONCE = 'which can be read only once, so that was neither shared nor kept.';

/** A change of partition has been reported where it was found, and a write is no fault. */
export function reportUnshared({ meter }: Member, privacy: Privacy): void {
  if (privacy === 'iterator')
    meter.reportOnce(
      'MEMOKIT_READ_ONCE',
      `it returned an iterator, ${READ_ONCE} Return an array: [...map.keys()].`,
    );
  else if (privacy === 'file') {
    meter.reportOnce(
      'MEMOKIT_READ_ONCE',
      `it returned a StreamableFile, ${READ_ONCE} Cache a Buffer in a service, and make the file from that in the handler.`,
    );
  } else if (privacy === 'called a partitioned member') {
    meter.reportOnce(
      'MEMOKIT_PARTITION',
      'it has `partition: false` but called a partitioned member, so its result was neither shared nor kept. ' +
        'Remove `partition: false`, or add it to the members that this one calls.',
    );
  }
}

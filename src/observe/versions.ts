// Notices another version of memokit in the process. Each keeps its own state, and so misses the other's members.
import { shared, STATE_VERSION, stateKey } from '../support/shared';
import { Meter } from './meter';

const versions = shared('versions', { hasOther: false, isInUse: false, meter: new Meter('memokit') });

const TWO_VERSIONS =
  "two versions of memokit are loaded, and each misses the other's invalidations, transactions and partition. " +
  'Find them with `npm ls memokit`, and keep one, as with `overrides`.';

/** A version that is loaded and never used misses nothing. By its first use, `onError` has usually been set. */
export function noteUse(): void {
  versions.isInUse = true;
  if (versions.hasOther) versions.meter.reportOnce('MEMOKIT_TWO_VERSIONS', TWO_VERSIONS);
}

/** An older version knows nothing of this one and may be loaded later, so its place on `globalThis` is watched. */
function watchFor(key: symbol): void {
  const place = Object.getOwnPropertyDescriptor(globalThis, key);
  if (place?.value) versions.hasOther = true;
  if (place) return;
  Reflect.defineProperty(globalThis, key, {
    configurable: true,
    set(value: unknown) {
      Object.defineProperty(globalThis, key, { value, writable: true, configurable: true });
      versions.hasOther = true;
      if (versions.isInUse) noteUse();
    },
  });
}

// It is the newer of two versions that reports.
for (let version = 1; version < STATE_VERSION; version++) watchFor(stateKey(version));

import { bookkeeping, type TagWatch } from '../dependencies/invalidate';
import type { Key } from '../keys/key';
import { guarded } from '../observe/reports';
import { badReturn } from '../support/errors';
import { recordings } from '../support/result-kinds';
import { shared } from '../support/shared';
import { WeakList } from '../support/weak';
import { estimateSize } from '../values/size';
import { Cache, type Limits } from './cache';
import type { Disposal, Lifetime, QueuedEntry } from './entry';

/** What an entry itself takes, with a short key. */
const ENTRY_BYTES = 200;
const SHORT_KEY_BYTES = 128;

const disposing = shared('disposing', {
  caches: new WeakList<ManagedCache>(),
  /** Set while `cacheOf().set` puts a value in. It gives the reason for a value that is deleted, if that leaves at all. */
  reasonFor: undefined as ((old: unknown) => Disposal | undefined) | undefined,
});

/** Runs `action`, in which whatever is deleted counts as replaced by `value`. */
export function replacingWith(value: unknown, action: () => void): void {
  disposing.reasonFor = (old) => (Object.is(old, value) ? undefined : 'replaced');
  try {
    action();
  } finally {
    disposing.reasonFor = undefined;
  }
}

/** A cache that is merely forgotten would never dispose of its values, so a scope has to find and clear these. */
export const disposingCaches = (limits: Limits): ManagedCache[] =>
  limits.dispose ? [...disposing.caches].filter((cache) => cache.limits === limits) : [];

/** A cache that keeps books on its entries, for `maxBytes` and `dispose`. Other caches pay nothing for that. */
export class ManagedCache extends Cache {
  private readonly sizes = new Map<QueuedEntry, number>();
  private bytes = 0;
  /** With it `dispose` hears of an invalidation at once. */
  private watch: TagWatch<QueuedEntry> | undefined;
  private departed: [value: unknown, reason: Disposal][] = [];
  /** The size of the value that is being stored. */
  private incoming = 0;

  /** `group` is for the scope, to find the caches that it forgets together. */
  constructor(
    limits: Limits,
    readonly group?: object,
  ) {
    super(limits);
    if (limits.dispose) disposing.caches.push(this);
  }

  override store(key: Key, value: unknown, result: unknown, lifetime: Lifetime | undefined): void {
    const bytes = this.measure(key, value, result);
    if (bytes > this.limits.maxBytes) return this.discard(key, 'replaced');
    this.incoming = bytes;
    super.store(key, value, result, lifetime);
  }

  override clear(reason: Disposal = 'invalidated'): void {
    for (const entry of this.items()) this.drop(entry, reason);
    super.clear();
    this.afterChange();
  }

  protected override add(entry: QueuedEntry): void {
    const { lifetime, value } = entry;
    const bytes = this.incoming;
    // A value that replaces itself has not left.
    this.departed = this.departed.filter(([old, reason]) => reason !== 'replaced' || !Object.is(old, value));
    while (this.bytes + bytes > this.limits.maxBytes && this.size > 0) this.evict(this.size);
    super.add(entry);
    const { TagWatch } = bookkeeping;
    if (TagWatch && this.limits.dispose) this.watch ??= new TagWatch((touched) => this.dropOutdated(touched));
    this.watch?.add(entry, lifetime?.tags, lifetime?.others?.flatMap((each) => each.tags?.() ?? []) ?? []);
    this.sizes.set(entry, bytes);
    this.bytes += bytes;
  }

  override drop(entry: QueuedEntry, cause: Disposal): void {
    super.drop(entry, cause);
    this.bytes -= this.sizes.get(entry)!;
    this.sizes.delete(entry);
    this.watch?.remove(entry);
    if (!this.limits.dispose) return;
    const { lifetime, value } = entry;
    let reason = disposing.reasonFor ? disposing.reasonFor(value) : cause;
    if (lifetime?.isInTime(Date.now(), Infinity) === false) reason = 'expired';
    if (reason) this.departed.push([value, reason]);
  }

  /** Each entry has to leave the books, so they all go one by one. */
  protected override evictInBulk(): void {}

  override afterChange(): void {
    const { dispose, meter } = this.limits;
    super.afterChange();
    const report = (error: unknown): void => meter.reportThrown('`dispose`', error);
    for (const [value, reason] of this.departed.splice(0)) guarded(() => dispose!(value, reason), report);
  }

  private dropOutdated(entries: QueuedEntry[]): void {
    for (const entry of entries) if (!entry.lifetime!.isCurrent()) this.drop(entry, 'invalidated');
    this.afterChange();
  }

  /** Infinity, which keeps nothing, if `sizeOf` fails. */
  private measure(key: Key, value: unknown, result: unknown): number {
    const { maxBytes, sizeOf, meter } = this.limits;
    if (maxBytes === Infinity) return 0;
    try {
      const values = recordings.get(result as object) ?? [value];
      let bytes = Math.max(0, estimateSize(key) - SHORT_KEY_BYTES);
      for (const each of values) {
        const size = sizeOf ? sizeOf(each) : estimateSize(each);
        if (typeof size !== 'number' || !(size >= 0)) throw badReturn('sizeOf', 'a number of bytes', size);
        bytes += size;
      }
      return sizeOf ? bytes : bytes + ENTRY_BYTES;
    } catch (error) {
      meter.reportThrown('`sizeOf`', error);
      return Infinity;
    }
  }
}

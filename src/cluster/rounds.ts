// An invalidation does not reach all shards at once. In between, a value on a shard that has it can be built from
// an old one on a shard that does not. So once all have it, it is sent a second time, which ends such values.
// That round does not reach all at once either, and a further value could be built on one that it has yet to end.
// So for a moment after a process has heard of a tag, it keeps nothing that comes from a derived entry with that
// tag. And the sender repeats the round unless it was over within that moment.
import { clock, EVERY_MEMBER, EVERYTHING, firstInvalidation, isOwnTag } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { succeeds } from '../support/async';
import type { Link } from './link';
import { Outbox } from './outbox';

/** All processes must agree on this, so it is no option. */
const SETTLING_MS = 250;
/** Rounds of very many tags are always slow. Each one that is sent still ends one more level of derived entries. */
const MOST_REPEATS = 4;

/** The tag of an entry on a shard that was built on other cached values with tags. */
export const DERIVED = 'memokit:derived';

const passesOutward = (tag: string): boolean => tag === EVERYTHING || tag === EVERY_MEMBER || !isOwnTag(tag);

/** Whether an entry with `tags` may be built on an old value, if the invalidations after `since` are still under way. */
export const isUnsettled = (tags: readonly string[], since: number): boolean =>
  // A value without tags leaves no trace in what is built on it, and only `invalidateAll` reaches that.
  (tags.includes(DERIVED) ? tags : [EVERYTHING]).some((tag) => firstInvalidation(tag, since) < Infinity);

/** The rounds of invalidations after the first, on a store with shards: this process's own, and those that it hears. */
export class LaterRounds {
  readonly outbox = new Outbox((tags) => this.send(tags));
  /** When each of the latest invalidations was heard, and the logical clock before it. */
  private readonly hearings: { readonly at: number; readonly before: number }[] = [];
  private wasSlow = false;

  /** `arrived` resolves once every link has all that it was given, and rejects if one is away. */
  constructor(
    private readonly shards: readonly Link[],
    private readonly arrived: () => Promise<unknown>,
  ) {}

  add(tags: readonly string[]): void {
    this.outbox.add(tags.filter(passesOutward));
  }

  /** Reads wait for a round that would void their leases, unless one slow shard would then hold up all of them. */
  worthAwaiting(): Promise<void> | undefined {
    return this.wasSlow ? undefined : this.outbox.pending();
  }

  /** To be called before what has been heard is applied. */
  noteHearing(): void {
    this.settledThrough();
    this.hearings.push({ at: performance.now(), before: clock.now });
  }

  /** Any round may have been under way when a process begins to listen. */
  noteStart(): void {
    this.noteHearing();
    invalidateHere([DERIVED]);
  }

  /** The logical time after which invalidations may not have reached every shard. Undefined if all have. */
  settledThrough(): number | undefined {
    const { hearings } = this;
    while (hearings.length && performance.now() - hearings[0].at >= SETTLING_MS) hearings.shift();
    return hearings[0]?.before;
  }

  private async send(tags: string[]): Promise<boolean> {
    let hasArrived = await succeeds(this.arrived());
    for (let repeats = 0; hasArrived && repeats < MOST_REPEATS; repeats++) {
      const sentAt = performance.now();
      for (const link of this.shards) link.outbox.add(tags);
      hasArrived = await succeeds(this.arrived());
      this.wasSlow = performance.now() - sentAt >= SETTLING_MS;
      if (!this.wasSlow) break;
    }
    return hasArrived;
  }
}

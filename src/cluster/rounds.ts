// An invalidation does not reach all shards at once. In between, a value on a shard that has it can be built from
// an old one on a shard that does not. So once all have it, it is sent a second time, which ends such values.
// That round does not reach all at once either, and a further value could be built on one that it has yet to end.
// So for a moment after a process has heard of a tag, it keeps nothing that comes from a derived entry with that
// tag. And the sender repeats the round unless it was over within that moment.
import { clock, EVERY_MEMBER, EVERYTHING, firstInvalidation, isOwnTag } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { TagSet } from '../dependencies/tag-set';
import { succeeds } from '../support/async';
import { Outbox } from './outbox';
import type { ReadResult } from './store';

/** All processes must agree on this, so it is no option. */
const SETTLING_MS = 250;
/** Rounds of very many tags are always slow. Each one that is sent still ends one more level of derived entries. */
const MOST_LATER_ROUNDS = 4;

/** The tag of an entry on a shard that was built on other cached values with tags. */
export const DERIVED = 'memokit:derived';

const passesOutward = (tag: string): boolean => tag === EVERYTHING || tag === EVERY_MEMBER || !isOwnTag(tag);

/** The entries of a batch share one long list of tags, which is so checked once for all of them. */
const checkedLists = new WeakMap<readonly string[], TagSet>();

function wasInvalidated(list: readonly string[], since: number): boolean {
  let set = checkedLists.get(list);
  if (!set || set.since > since) checkedLists.set(list, (set = new TagSet(list, since)));
  return !set.isCurrent();
}

/**
 * What a stored entry is worth while rounds are under way. One that this process has yet to invalidate is
 * `outdated`. One that another's round may yet end is `unsettled`: callers may have it, but nothing keeps it.
 */
export type Doubt = (entry: NonNullable<ReadResult['entry']>) => 'outdated' | 'unsettled' | undefined;

/** The rounds of invalidations after the first, on a store with shards: this process's own, and those that it hears. */
export class LaterRounds {
  readonly outbox = new Outbox((tags) => this.send(tags));
  /** When each of the latest invalidations was heard, and the logical clock before it. */
  private readonly hearings: { readonly at: number; readonly before: number }[] = [];
  private wasSlow = false;

  /** `arrived` resolves once the store and its shards have all that was sent to them, and rejects if one is away. */
  constructor(
    private readonly toShards: readonly Outbox[],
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
    this.forgetSettled();
    this.hearings.push({ at: performance.now(), before: clock.now });
  }

  /** Any round may have been under way when a process begins to listen. */
  noteStart(): void {
    this.noteHearing();
    invalidateHere([DERIVED]);
  }

  /** For a read that is sent now. Undefined if no round is under way. */
  doubt(): Doubt | undefined {
    this.forgetSettled();
    const isUnsent = this.outbox.backlog();
    const since = this.hearings[0]?.before ?? Infinity;
    if (!isUnsent && since === Infinity) return undefined;
    const wasHeard = (tag: string): boolean => firstInvalidation(tag, since) < Infinity;
    return ({ tags, commonTags }) => {
      if (isUnsent && (tags.some(isUnsent) || commonTags?.some(isUnsent))) return 'outdated';
      // A value without tags leaves no trace in what is built on it, and only `invalidateAll` reaches that.
      if (!tags.includes(DERIVED)) return wasHeard(EVERYTHING) ? 'unsettled' : undefined;
      return tags.some(wasHeard) || (commonTags && wasInvalidated(commonTags, since))
        ? 'unsettled'
        : undefined;
    };
  }

  /** What was heard that long ago has reached every shard, or will be sent again. */
  private forgetSettled(): void {
    const { hearings } = this;
    while (hearings.length && performance.now() - hearings[0].at >= SETTLING_MS) hearings.shift();
  }

  private async send(tags: string[]): Promise<boolean> {
    let hasArrived = await succeeds(this.arrived());
    for (let round = 0; hasArrived && round < MOST_LATER_ROUNDS; round++) {
      const sentAt = performance.now();
      for (const outbox of this.toShards) outbox.add(tags);
      hasArrived = await succeeds(this.arrived());
      this.wasSlow = performance.now() - sentAt >= SETTLING_MS;
      if (!this.wasSlow) break;
    }
    return hasArrived;
  }
}

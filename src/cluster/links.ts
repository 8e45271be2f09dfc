import { afterOutermost, stack } from '../context/stack';
import { clock } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { hear, repeatsToHandOver } from '../member/invalidations';
import { Meter } from '../observe/meter';
import { detached, NativePromise } from '../support/async';
import { later } from '../support/time';
import { forOtherShards } from './address';
import { Link, type LinkOwner, TRUST_MS } from './link';
import { LaterRounds } from './rounds';
import type { Store } from './store';

const DORMANT_POLL_MS = 100;

/** The links to a store and to each of its shards. An entry is on one shard, and an invalidation goes to all. */
export class Links implements LinkOwner {
  readonly meter = new Meter('memokit');
  private readonly links: Map<Store, Link>;
  private readonly all: Link[];
  private readonly shards: Link[];
  /** Undefined without shards. */
  readonly rounds: LaterRounds | undefined;
  private starting: Promise<void> | undefined;
  private started = false;
  private closed: Promise<void> | undefined;
  /** When the latest period of doubt began, by the logical clock and by `Date.now()`. */
  private period = { since: 0, beganAt: -Infinity, isHeld: false };

  constructor(readonly store: Store) {
    this.links = new Map([store, ...(store.shards ?? [])].map((each) => [each, new Link(each, this)]));
    this.all = [...this.links.values()];
    this.shards = this.all.slice(1);
    const toShards = this.shards.map(({ outbox }) => outbox);
    this.rounds = toShards.length ? new LaterRounds(toShards, () => this.allArrived()) : undefined;
    this.startUnlessDormant();
  }

  /** What a read has to wait for, if anything: the start, or a second round that would void its lease. */
  ready(): Promise<void> | undefined {
    if (this.started) return this.rounds?.worthAwaiting();
    return (this.starting ??= detached(async () => {
      await NativePromise.all(this.all.map((link) => link.start()));
      await this.rounds?.outbox.pending();
      this.started = true;
    }));
  }

  /**
   * Every link hears every invalidation. While none is heard, time is cut into periods as long as a heartbeat's
   * trust, and only what was read in the current one may be used. Older entries stay, for when the store is back.
   */
  readonly isInDoubt = (since: number, time?: number): boolean => {
    const now = time || Date.now();
    if (!this.started) return false;
    for (const link of this.all) if (link.trustsMemory(now)) return false;
    if (Math.abs(now - this.period.beganAt) >= TRUST_MS && !this.period.isHeld) this.beginPeriod(now);
    return since < this.period.since;
  };

  linkFor(id: string): Link {
    return this.links.get(this.store.shardOf?.(id) ?? this.store)!;
  }

  answered(): Promise<unknown> | undefined {
    const pending = this.all.map((link) => link.commands.drained()).filter(Boolean);
    return pending.length > 1 ? NativePromise.all(pending) : pending[0];
  }

  /** The share of links that are up, from 0 to 1. */
  availability(): number {
    return this.all.filter((link) => link.isUp()).length / this.all.length;
  }

  /** Here at once, and then in the store and the other processes. */
  invalidate(tags: readonly string[]): void {
    invalidateHere(tags);
    this.publish(tags);
  }

  publish(tags: readonly string[], links = this.all): void {
    if (tags.length) void this.ready();
    for (const link of links) link.outbox.add(link.store.shards?.length ? forOtherShards(tags) : tags);
    this.rounds?.add(tags);
  }

  relay(heard: readonly string[]): Promise<void> {
    const tags = forOtherShards(heard);
    hear(tags);
    this.publish(tags, this.shards);
    return this.invalidationsArrived();
  }

  protected async invalidationsArrived(): Promise<void> {
    if (this.rounds) await this.rounds.outbox.pending();
    await this.allArrived();
    if (this.rounds?.outbox.holdsTags())
      throw (this.all.find((link) => !link.isUp()) ?? this.all[0]).unreachable();
  }

  recovered(): void {
    this.rounds?.outbox.release();
  }

  closing(): Promise<void> {
    return (this.closed ??= this.close());
  }

  /** A long synchronous recursion blocks the heartbeat, and must not lose its own results again and again. */
  private beginPeriod(now: number): void {
    const period = (this.period = { since: ++clock.now, beganAt: now, isHeld: stack.depth > 0 });
    if (period.isHeld) afterOutermost(() => (period.isHeld = false));
  }

  private async close(): Promise<void> {
    this.publish(repeatsToHandOver());
    await NativePromise.all(this.all.map((link) => link.flush()));
    this.rounds?.outbox.release();
    await this.rounds?.outbox.pending();
    const failure = this.all.map((link) => link.close()).find(Boolean);
    if (!failure) return;
    const message = 'the store was closed with invalidations unsent. Their entries live until their ttl.';
    this.meter.report('MEMOKIT_STORE', message, failure.cause);
  }

  private async allArrived(): Promise<void> {
    await NativePromise.all(this.all.map((link) => link.propagated()));
  }

  private startUnlessDormant(): void {
    if (this.closed) return;
    if (this.store.isDormant?.()) detached(() => later(() => this.startUnlessDormant(), DORMANT_POLL_MS));
    else void this.ready();
  }
}

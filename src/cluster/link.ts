import { clock, EVERY_MEMBER, EVERYTHING } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { hear } from '../member/invalidations';
import type { Meter } from '../observe/meter';
import { detached, NativePromise, succeeds, thenInContext } from '../support/async';
import { MemokitError } from '../support/errors';
import { later, type Timer } from '../support/time';
import { Outbox } from './outbox';
import type { LaterRounds } from './rounds';
import type { Store, StoreWatcher } from './store';
import { NoAnswer, Watchdog } from './watchdog';

const HEARTBEAT_MS = 400;
/** How long after its start a heartbeat vouches for memory. */
export const TRUST_MS = 1500;
const PROBE_MS = 100;
const LONGEST_BACKOFF_MS = 3200;
/** A failure this soon after a recovery is the same outage going on. */
const RELAPSE_MS = 1000;
/** Connecting takes several round trips, so silence is not reported for this many timeouts after the start. */
const TIMEOUTS_TO_CONNECT = 8;
const TAGS_PER_COMMAND = 1000;

type OnAway<T> = (lateAnswer: Promise<T> | undefined) => void;

/** What a link needs of whoever holds all the links to a store. */
export interface LinkOwner extends Pick<StoreWatcher, 'closing' | 'relay'> {
  readonly meter: Meter;
  readonly rounds: LaterRounds | undefined;
  recovered(): void;
}

/** The health of a store, or of one shard: whether it may be asked, and whether memory may be trusted. */
export class Link {
  /** Since when, by the logical clock, this process has heard every invalidation. */
  hearingSince = Infinity;
  readonly commands: Watchdog = new Watchdog(this.store);
  /** Apart from commands, since a silent subscription is no outage. */
  private readonly syncs = new Watchdog(this.store);
  readonly outbox = new Outbox((tags) => this.send(tags));
  /** Why the store is not being asked. */
  private outage: { cause: unknown } | undefined;
  /** Set if the store failed before it was first heard. What memory has kept since may have been invalidated unheard. */
  private hasStartedLate = false;
  private reported = false;
  private backoff = PROBE_MS;
  private recoveredAt = -Infinity;
  private connectingUntil = Infinity;
  private vouchedAt = -Infinity;
  private failedSyncs = 0;
  private nextSync: Promise<boolean> | undefined;
  private timer: Timer | undefined;
  private closed = false;

  constructor(
    readonly store: Store,
    readonly owner: LinkOwner,
  ) {
    store.watch({
      invalidated: (tags) => (owner.rounds?.noteHearing(), hear(tags)),
      lost: () => this.closed || this.dropMemory(),
      closing: () => owner.closing(),
      relay: (tags) => owner.relay!(tags),
      progress: () => [this.commands, this.syncs].forEach((watchdog) => watchdog.noteProgress()),
      warn: (message, cause) => owner.meter.report('MEMOKIT_STORE', message, cause),
    });
  }

  /** Resolves once the store is heard, or has failed. The first calls wait for that, so that memory can keep what they load. */
  async start(): Promise<void> {
    this.connectingUntil = performance.now() + TIMEOUTS_TO_CONNECT * this.store.timeout;
    await this.sync().catch((error: unknown) => this.fail(error));
    if (!this.outage) this.planHeartbeat(HEARTBEAT_MS);
  }

  isUp(): boolean {
    return !this.outage;
  }

  /** Reads the time on each call, since a process that was paused runs calls before its timers. */
  trustsMemory(now = Date.now()): boolean {
    const elapsed = now - this.vouchedAt;
    return elapsed >= 0 && elapsed < TRUST_MS + (this.store.offline ?? 0);
  }

  /** Whether memory may keep a result that the store knows nothing of. */
  worksOffline(): boolean {
    return !!this.store.offline && this.trustsMemory();
  }

  /**
   * Resolves to undefined if the store is away, and then calls `onAway` with the answer that may yet come.
   * The store is asked only once it has this process's invalidations.
   */
  ask<T>(question: () => Promise<T>, onAway?: OnAway<T>): Promise<T | undefined> {
    const sending = this.outbox.pending();
    if (!sending || this.outage) return this.askNow(question, onAway);
    return thenInContext(sending, () => this.askNow(question, onAway));
  }

  /** Resolves to whether this process has heard every invalidation that the store had when it was called. */
  catchUp(): Promise<boolean> {
    return (this.nextSync ??= NativePromise.resolve().then(() => {
      this.nextSync = undefined;
      return !this.outage && succeeds(this.sync());
    }));
  }

  async propagated(): Promise<void> {
    const { outage } = this;
    await this.outbox.pending();
    // The store came back meanwhile, so what was held is in a later batch.
    if (outage && !this.outage) return this.propagated();
    if (this.outbox.holdsTags()) throw this.unreachable();
  }

  unreachable(): MemokitError {
    const message = this.closed
      ? 'the store is closed, so other processes were not told. Configure another, or none.'
      : 'the store cannot be reached. Invalidations are kept, and sent when it is back.';
    return new MemokitError('MEMOKIT_STORE', message, this.outage?.cause);
  }

  /** Tries to send what is held, even in an outage: the store may be back, and no probe will follow. */
  async flush(): Promise<void> {
    await this.outbox.pending();
    this.outbox.release();
    await this.outbox.pending();
  }

  /** Returns the reason if invalidations were left unsent. */
  close(): { cause: unknown } | undefined {
    this.closed = true;
    clearTimeout(this.timer);
    this.outbox.hold();
    this.outage ??= { cause: undefined };
    this.vouchedAt = -Infinity;
    return this.outbox.holdsTags() ? this.outage : undefined;
  }

  private askNow<T>(question: () => Promise<T>, onAway?: OnAway<T>): Promise<T | undefined> {
    let answer: Promise<T> | undefined;
    const giveUp = (error: unknown): undefined => void (this.fail(error), onAway?.(answer));
    try {
      if (!this.outage) return this.commands.wait((answer = NativePromise.resolve(question())), giveUp);
    } catch (error) {
      this.fail(error);
    }
    return NativePromise.resolve(void onAway?.(undefined));
  }

  private async send(tags: string[]): Promise<boolean> {
    try {
      for (let i = 0; i < tags.length; i += TAGS_PER_COMMAND)
        await this.commands.wait(this.store.invalidate(tags.slice(i, i + TAGS_PER_COMMAND)));
      return true;
    } catch (error) {
      this.fail(error);
      return false;
    }
  }

  private sync(): Promise<void> {
    const startedAt = Date.now();
    const heard = async (): Promise<void> => {
      await this.store.sync();
      if (this.closed) return;
      if (this.hearingSince === Infinity) {
        this.owner.rounds?.noteStart();
        if (this.hasStartedLate) invalidateHere([EVERYTHING]);
        this.hearingSince = ++clock.now;
      }
      this.failedSyncs = 0;
      this.vouchedAt = startedAt;
    };
    return this.syncs.wait(heard());
  }

  private async heartbeat(): Promise<void> {
    this.timer = undefined;
    try {
      if (this.outage) await this.recover();
      await this.sync();
    } catch (error) {
      if (this.outage) this.reportOutage(error);
      else await this.checkAfterFailedSync(error);
    }
    if (!this.outage) this.planHeartbeat(HEARTBEAT_MS);
    else if (!this.timer) this.planHeartbeat(PROBE_MS);
  }

  /** If a plain write works, only the subscription is at fault, and the store can still be read. */
  private async checkAfterFailedSync(error: unknown): Promise<void> {
    this.failedSyncs++;
    await this.ask(() => this.store.ping());
    if (this.outage || this.failedSyncs !== 2) return;
    const message = 'invalidations are not arriving, so calls skip memory until they do.';
    this.owner.meter.report('MEMOKIT_STORE', message, error);
  }

  /** Unless the store has never been heard, memory stays as it is: the sync that follows tells of whatever was missed. */
  private async recover(): Promise<void> {
    await this.commands.wait(this.store.ping());
    if (this.hasStartedLate) await this.makeUpForInvalidateAll();
    if (this.closed) return;
    this.outage = undefined;
    this.recoveredAt = performance.now();
    this.outbox.release();
    this.owner.recovered();
  }

  /**
   * Only `invalidateAll` reaches what has no tag, and nothing tells whether the last one came before this process.
   * The outage lasts until this is done, so that no value which is built on such memory gets into the store.
   */
  private async makeUpForInvalidateAll(): Promise<void> {
    if (!this.store.recallsInvalidateAll) return;
    await this.sync();
    const mayHaveMissed = await this.commands.wait(this.store.recallsInvalidateAll());
    this.hasStartedLate = false;
    if (mayHaveMissed && !this.closed) hear([EVERYTHING, EVERY_MEMBER]);
  }

  private planHeartbeat(delay: number): void {
    clearTimeout(this.timer);
    if (this.closed) return;
    this.timer = detached(() => later(() => this.heartbeat(), delay));
  }

  private dropMemory(): void {
    this.vouchedAt = -Infinity;
    this.owner.rounds?.noteHearing();
    invalidateHere([EVERYTHING]);
  }

  private fail(cause: unknown): void {
    if (this.outage) return;
    this.outage = { cause };
    this.hasStartedLate ||= this.hearingSince === Infinity;
    this.outbox.hold();
    // `offline` also counts for a store that was never reached.
    if (this.store.offline && this.vouchedAt === -Infinity) this.vouchedAt = Date.now() - TRUST_MS;
    const isRelapse = this.reported && performance.now() - this.recoveredAt < RELAPSE_MS;
    this.backoff = isRelapse ? Math.min(2 * this.backoff, LONGEST_BACKOFF_MS) : PROBE_MS;
    this.reported = isRelapse;
    this.planHeartbeat(this.backoff);
    this.reportOutage(cause);
  }

  private reportOutage(cause: unknown): void {
    const isConnecting = this.hearingSince === Infinity && performance.now() < this.connectingUntil;
    if (this.reported || this.closed || (cause instanceof NoAnswer && isConnecting)) return;
    this.reported = true;
    const reason = cause instanceof Error ? ` (${cause.message})` : '';
    const message = `the store failed${reason}, so cluster members run their methods until it is back.`;
    this.owner.meter.report('MEMOKIT_STORE', message, cause);
  }
}

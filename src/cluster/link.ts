import { invalidateHere } from '../cache/clock';
import { Meter } from '../observe/meter';
import { MemokitError } from '../support/errors';
import { later, LONGEST_DELAY_MS, type Timer } from '../support/timer';
import type { Store } from './store';

/** Every cluster entry carries this tag. */
export const EVERYTHING = 'memokit:all';

const HEARTBEAT_MS = 400;
const PROBE_MS = 100;
/** How long after its start a heartbeat vouches for memory. */
export const TRUST_MS = 1500;
const MOST_UNSENT = 10_000;
const TAGS_PER_COMMAND = 1000;

/** The health of a store: whether it may be asked, whether memory may be trusted, and what it has yet to be told. */
export class Link {
  private readonly meter = new Meter('memokit');
  /** Why the store is not being asked. */
  private outage: { cause: unknown } | undefined;
  private closed = false;
  private hearing = true;
  private vouchedAt = -Infinity;
  private unsent = new Set<string>();
  private batchWaiting = false;
  /** Settles once every invalidation so far has been sent, or put back in `unsent`. It never rejects. */
  private sent: Promise<void>;
  private timer: Timer | undefined;

  constructor(private readonly store: Store) {
    store.watch({
      invalidated: invalidateHere,
      lost: () => this.closed || this.dropMemory(),
      closing: () => this.close(),
    });
    // The first calls wait for the subscription, so that what they load can stay in memory.
    this.sent = this.sync().catch((error: unknown) => this.fail(error));
    void this.sent.then(() => this.planHeartbeat());
  }

  /** Reads the clock on each call, since a process that was paused runs calls before its timers. */
  trustsMemory(): boolean {
    const elapsed = Date.now() - this.vouchedAt;
    return elapsed >= 0 && elapsed < TRUST_MS;
  }

  /** Undefined if the store is away. It is asked only after it has this process's invalidations. */
  async ask<T>(question: () => Promise<T>): Promise<T | undefined> {
    if (!this.outage) await this.sent;
    if (this.outage) return undefined;
    try {
      return await this.inTime(question());
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  publish(tags: Iterable<string>): void {
    for (const tag of tags) this.unsent.add(tag);
    if (this.outage) {
      if (this.unsent.size > MOST_UNSENT) this.unsent = new Set([EVERYTHING]);
    } else if (!this.batchWaiting && this.unsent.size) {
      this.batchWaiting = true;
      this.sent = this.sent.then(() => this.send());
    }
  }

  async propagated(): Promise<void> {
    const { outage } = this;
    await this.sent;
    // The store came back meanwhile, so what was unsent is in a later batch.
    if (outage && !this.outage) return this.propagated();
    if (this.outage && this.unsent.size) throw this.unreachable();
  }

  unreachable(): MemokitError {
    const message = this.closed
      ? 'the store is closed, so other processes were not told. Configure another, or none.'
      : 'the store cannot be reached. Invalidations are kept, and sent when it is back.';
    return new MemokitError('MEMOKIT_STORE', message, this.outage?.cause);
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    clearTimeout(this.timer);
    await this.sent;
    this.outage ??= { cause: undefined };
    this.vouchedAt = -Infinity;
    if (this.unsent.size) {
      this.meter.report(
        'MEMOKIT_STORE',
        'the store was closed with invalidations unsent. Their entries live until their ttl.',
        this.outage.cause,
      );
    }
  }

  private async send(): Promise<void> {
    this.batchWaiting = false;
    if (this.outage) return;
    const tags = [...this.unsent];
    this.unsent.clear();
    try {
      for (let i = 0; i < tags.length; i += TAGS_PER_COMMAND) {
        await this.inTime(this.store.invalidate(tags.slice(i, i + TAGS_PER_COMMAND)));
      }
    } catch (error) {
      this.fail(error);
      this.publish(tags);
    }
  }

  private async sync(): Promise<void> {
    const startedAt = Date.now();
    await this.inTime(this.store.sync());
    this.hearing = true;
    if (!this.closed) this.vouchedAt = startedAt;
  }

  private async heartbeat(): Promise<void> {
    try {
      if (this.outage) await this.recover();
      await this.sync();
    } catch (error) {
      // If a plain write works, only the subscription is at fault, and the store can still be read.
      await this.ask(() => this.store.ping());
      if (!this.outage && this.hearing) {
        this.meter.report(
          'MEMOKIT_STORE',
          'invalidations are not arriving, so calls skip memory until they do.',
          error,
        );
      }
      this.hearing = false;
    }
    this.planHeartbeat();
  }

  private async recover(): Promise<void> {
    await this.inTime(this.store.ping());
    if (this.closed) return;
    this.dropMemory();
    this.outage = undefined;
    this.publish([]);
  }

  private planHeartbeat(): void {
    if (!this.closed) this.timer = later(() => void this.heartbeat(), this.outage ? PROBE_MS : HEARTBEAT_MS);
  }

  private dropMemory(): void {
    this.vouchedAt = -Infinity;
    invalidateHere([EVERYTHING]);
  }

  private fail(cause: unknown): void {
    if (this.outage) return;
    this.outage = { cause };
    this.meter.report(
      'MEMOKIT_STORE',
      'the store failed, so cluster members run their methods until it is back; see the cause.',
      cause,
    );
  }

  /**
   * Waits in two halves, so that a busy event loop does not pass for a dead store. These timers do keep
   * the process alive: a caller may be waiting while no socket of the user's is open yet.
   */
  private inTime<T>(answer: Promise<T>): Promise<T> {
    const { timeout } = this.store;
    const half = Math.min(timeout / 2, LONGEST_DELAY_MS);
    return new Promise((resolve, reject) => {
      const expire = (): void => reject(new Error(`no answer within ${timeout} ms`));
      let timer = setTimeout(() => (timer = setTimeout(expire, half)), half);
      const stop = (): void => clearTimeout(timer);
      answer.then(resolve, reject);
      answer.then(stop, stop);
    });
  }
}

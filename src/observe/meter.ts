// Counts what happens to one member, and tells listeners and `onError` under its name.
import { MemokitError, type MemokitErrorCode, type SetUpFault } from '../support/errors';
import { shared } from '../support/shared';
import { sendToOnError } from './reports';

type CountedEvent = 'hit' | 'miss' | 'join' | 'stale' | 'eviction';

export type CacheEvent =
  | { type: CountedEvent; name: string }
  | { type: 'run'; name: string; durationMs: number; failed: boolean }
  | { type: 'error'; name: string; code: MemokitErrorCode };

/** The ways to tell listeners. Each is set only while somebody listens, so nobody else pays for an event. */
export const observers = shared('observers', {
  announce: undefined as ((meter: Meter, event: CacheEvent) => void) | undefined,
  /** Hears that a run begins, and returns what to call at its end. */
  timeRun: undefined as ((meter: Meter) => (failed: boolean) => void) | undefined,
});

/** Why a call missed. `unseen` also covers an entry that was evicted, deleted or released before the call. */
export type MissReason = 'unseen' | 'expired' | 'invalidated' | 'bypassed';

/** The counters of one member name, summed over instances. */
export interface CacheStats {
  name: string;
  /** Calls answered with a fresh value. */
  hits: number;
  /** Calls that started a run. */
  misses: number;
  /** Calls that shared a run in progress. */
  joins: number;
  /** Stale values handed out. */
  staleHits: number;
  /** Entries dropped to stay within `max`. */
  evictions: number;
  /** Failed runs, and problems sent to `onError`. */
  errors: number;
  /** `misses` by their reason. It is there once a miss has had another reason than `unseen`. */
  missesBy?: Record<MissReason, number>;
  /** The entries in memory. It is there for functions, and for class and cluster scope. */
  entries?: number;
  /** Only in the store's own row: whether it can be reached. `degraded` means that some of its shards can. */
  store?: 'up' | 'degraded' | 'down';
}

/** The last three count misses by their reason. The other misses are unseen. */
// prettier-ignore
export const COUNTERS = ['hits', 'misses', 'joins', 'staleHits', 'evictions', 'errors', 'expired', 'invalidated', 'bypassed'] as const;
export type Counts = Record<(typeof COUNTERS)[number], number>;

/** A meter holds no function, so a cache that outlives its class may keep it. */
export class Meter {
  hits = 0;
  misses = 0;
  joins = 0;
  staleHits = 0;
  evictions = 0;
  errors = 0;
  expired = 0;
  invalidated = 0;
  bypassed = 0;
  private reportedOnce: Set<string> | undefined = undefined;

  constructor(public name: string) {}

  count(type: 'join' | 'stale', calls = 1): void {
    if (type === 'join') this.joins += calls;
    else this.staleHits += calls;
    this.announce(type);
  }

  countMiss(reason: MissReason): void {
    this.misses++;
    if (reason !== 'unseen') this[reason]++;
    this.announce('miss');
  }

  announce(type: CountedEvent, times = 1): void {
    for (let i = 0; i < times; i++) observers.announce?.(this, { type, name: this.name });
  }

  error(code: MemokitErrorCode, message: string, cause?: unknown): MemokitError {
    return new MemokitError(code, `${this.name}: ${message}`, cause);
  }

  /** Reports a failure that no caller sees. */
  report(code: MemokitErrorCode, message: string, cause?: unknown): void {
    this.errors++;
    this.reportUncounted(code, message, cause);
  }

  /** Reports a fault in how the member is set up, which would otherwise come with every call. */
  reportOnce(code: MemokitErrorCode, message: string, topic: string = code, cause?: unknown): void {
    if (this.hasReported(topic)) return;
    (this.reportedOnce ??= new Set()).add(topic);
    this.report(code, message, cause);
  }

  hasReported(topic: string): boolean {
    return this.reportedOnce?.has(topic) === true;
  }

  /** Reports that `what` threw. memokit's own errors keep their code and message. */
  reportThrown(what: string, error: unknown): void {
    if (!(error instanceof MemokitError))
      return this.report('MEMOKIT_CALLBACK', `${what} threw; see the cause.`, error);
    const { code, message, isSetUpFault } = error as SetUpFault;
    if (isSetUpFault) this.reportOnce(code, message, message);
    else this.report(code, message);
  }

  /** Reports the failure of a run, which is counted already. */
  reportUncounted(code: MemokitErrorCode, message: string, cause?: unknown): void {
    sendToOnError(this.error(code, message, cause));
    observers.announce?.(this, { type: 'error', name: this.name, code });
  }
}

// Counts what happens to one member, and tells listeners and `onError` under its name.
import { MemokitError, type MemokitErrorCode, type SetUpFault } from '../support/errors';
import { shared } from '../support/shared';
import { guarded, sendToOnError } from './reports';

type CountedEvent = 'hit' | 'miss' | 'join' | 'stale' | 'eviction';

export type CacheEvent =
  | { type: CountedEvent; name: string }
  | { type: 'run'; name: string; durationMs: number; failed: boolean }
  | { type: 'error'; name: string; code: MemokitErrorCode };

export type Listener = (event: CacheEvent) => unknown;

/** Every listener is in `ofRuns`. One that is in no other list leaves hits at full speed. */
export const listeners = shared('listeners', { ofAll: [] as Listener[], ofRuns: [] as Listener[] });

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

/** The counters of misses by their reason. The rest are unseen. */
const REASONS = ['expired', 'invalidated', 'bypassed'] as const;
export const COUNTERS = ['hits', 'misses', 'joins', 'staleHits', 'evictions', 'errors', ...REASONS] as const;

export type Counts = Record<(typeof COUNTERS)[number], number>;

/** A member that has not hit in this many calls is told why, if that shows. */
export const CALLS_BEFORE_REPORT = 1000;

const threw = (what: string): string => `${what} threw; see the cause.`;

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
    for (let i = 0; i < times && listeners.ofAll.length; i++)
      this.emit(listeners.ofAll, { type, name: this.name });
  }

  /** The start time for `runEnded`. It is undefined while nobody listens, which saves reading the clock. */
  runStarted(): number | undefined {
    return listeners.ofRuns.length ? performance.now() : undefined;
  }

  runEnded(startedAt: number | undefined, failed: boolean): void {
    if (failed) this.errors++;
    if (startedAt === undefined) return;
    const durationMs = performance.now() - startedAt;
    this.emit(listeners.ofRuns, { type: 'run', name: this.name, durationMs, failed });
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

  /** For a call that is about to leave the cache alone. */
  checkEverCached(why: string): void {
    if (this.bypassed + 1 >= CALLS_BEFORE_REPORT && this.hits + this.staleHits + this.joins === 0)
      this.reportOnce('MEMOKIT_NEVER_HITS', `1,000 calls have run uncached and none has hit: ${why}`);
  }

  hasReported(topic: string): boolean {
    return this.reportedOnce?.has(topic) === true;
  }

  /** Reports that `what` threw. memokit's own errors keep their code and message. */
  reportThrown(what: string, error: unknown): void {
    if (!(error instanceof MemokitError)) return this.report('MEMOKIT_CALLBACK', threw(what), error);
    const { code, message, isSetUpFault } = error as SetUpFault;
    if (isSetUpFault) this.reportOnce(code, message, message);
    else this.report(code, message);
  }

  /** Reports the failure of a run, which `runEnded` has already counted. */
  reportUncounted(code: MemokitErrorCode, message: string, cause?: unknown): void {
    sendToOnError(this.error(code, message, cause));
    this.emit(listeners.ofAll, { type: 'error', name: this.name, code });
  }

  private emit(group: Listener[], event: CacheEvent): void {
    // A listener's failure makes no event, since that would reach the same listener again.
    const onFailure = (error: unknown): void =>
      sendToOnError(this.error('MEMOKIT_CALLBACK', threw('a listener'), error));
    for (const listener of group) guarded(() => listener(event), onFailure);
  }
}

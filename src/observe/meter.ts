import { MemokitError, type MemokitErrorCode } from '../support/errors';
import { shared } from '../support/shared';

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
}

export const COUNTERS = ['hits', 'misses', 'joins', 'staleHits', 'evictions', 'errors'] as const;

export type CacheEvent =
  | { type: 'hit' | 'miss' | 'join' | 'stale' | 'eviction'; name: string }
  | { type: 'run'; name: string; durationMs: number; failed: boolean }
  | { type: 'error'; name: string; code: MemokitErrorCode };

export type Listener = (event: CacheEvent) => unknown;

export const settings = shared('settings', {
  enabled: true,
  /** Enabled and without listeners: one flag, so that a hit tests one thing. */
  quiet: true,
  onError: undefined as ((error: MemokitError) => unknown) | undefined,
  listeners: [] as Listener[],
  /** These get `run` events only, and so leave hits at full speed. */
  runListeners: [] as Listener[],
  warned: new Set<string>(),
  warnedAt: 0,
});

const WARNING_WINDOW_MS = 60_000;
const WARNINGS_PER_WINDOW = 20;

/** Keeps a log from flooding: each message passes once a minute, and only so many in all. */
export function isNews({ message }: MemokitError): boolean {
  const elapsed = Date.now() - settings.warnedAt;
  if (elapsed < 0 || elapsed >= WARNING_WINDOW_MS) {
    settings.warnedAt = Date.now();
    settings.warned.clear();
  }
  const { warned } = settings;
  return warned.size < WARNINGS_PER_WINDOW && !warned.has(message) && !!warned.add(message);
}

/** Calls user code whose failure, thrown or as a rejection, must not reach the caller. */
function guarded<T>(callback: (input: T) => unknown, input: T, onFailure: (error: unknown) => void): void {
  try {
    (callback(input) as Promise<unknown> | undefined)?.then?.(undefined, onFailure);
  } catch (error) {
    onFailure(error);
  }
}

/** Counts and reports for one member. It holds no function, so a cache that outlives its class may keep it. */
export class Meter implements CacheStats {
  hits = 0;
  misses = 0;
  joins = 0;
  staleHits = 0;
  evictions = 0;
  errors = 0;

  constructor(public name: string) {}

  announce(type: 'hit' | 'miss' | 'join' | 'stale' | 'eviction'): void {
    if (settings.listeners.length) this.emit(settings.listeners, { type, name: this.name });
  }

  /** The start time for `finished`; undefined, which saves reading the clock, while nobody listens. */
  started(): number | undefined {
    return settings.listeners.length || settings.runListeners.length ? performance.now() : undefined;
  }

  /** Counts a miss, and returns what `started` does. */
  missed(): number | undefined {
    this.misses++;
    this.announce('miss');
    return this.started();
  }

  finished(startedAt: number | undefined, failed: boolean): void {
    if (failed) this.errors++;
    if (startedAt === undefined) return;
    const durationMs = performance.now() - startedAt;
    this.emit([...settings.listeners, ...settings.runListeners], {
      type: 'run',
      name: this.name,
      durationMs,
      failed,
    });
  }

  /** Reports a failure that no caller sees. */
  report(code: MemokitErrorCode, message: string, cause?: unknown): void {
    this.errors++;
    this.tell(code, message, cause);
  }

  /** Reports a failure of `what`; memokit's own errors keep their code and message. */
  reportThrown(what: string, error: unknown): void {
    if (error instanceof MemokitError) this.report(error.code, error.message);
    else this.report('MEMOKIT_CALLBACK', `${what} threw; see the cause.`, error);
  }

  /** As `report`, for a failure that is already counted. */
  tell(code: MemokitErrorCode, message: string, cause?: unknown): void {
    this.deliver(code, message, cause);
    this.emit(settings.listeners, { type: 'error', name: this.name, code });
  }

  private emit(listeners: Listener[], event: CacheEvent): void {
    for (const listener of listeners) {
      // No event for this failure: it would reach the same listener again.
      guarded(listener, event, (error) =>
        this.deliver('MEMOKIT_CALLBACK', 'a listener threw; see the cause.', error),
      );
    }
  }

  private deliver(code: MemokitErrorCode, message: string, cause: unknown): void {
    const error = new MemokitError(code, `${this.name}: ${message}`, cause);
    const warn = (): void => {
      if (isNews(error)) console.warn(error);
    };
    guarded(settings.onError ?? warn, error, warn);
  }
}

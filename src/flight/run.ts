import { clock, stopWatching, validThrough } from '../cache/clock';
import { Entry } from '../cache/entry';
import { allLive, type Tag } from '../cache/tags';
import type { Key } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import { replaceSignals } from '../keys/signals';
import { MemokitError } from '../support/errors';
import { later, type Timer } from '../support/timer';
import { readTags, readTtl } from './callbacks';
import { type LoadingCache, stack } from './loading-cache';
import { type Policy, remoteFor, trustsMemory } from './policy';

/** On what terms a result is kept. A `ttl` of 0 keeps nothing. */
export interface Terms {
  readonly ttl: number;
  /** Those learned from the result. */
  readonly tags: readonly string[];
  /** When the result was ready, if that is not now. */
  readonly storedAt?: number;
}

/** Gives one more caller the outcome. `again` makes the call anew, if the outcome proves too old for it. */
export type Join = (signals: AbortSignal[] | undefined, again?: () => unknown) => unknown;

/** What a run of a cluster member has on top, while a store is configured. */
export interface RemoteRun {
  /** The store has vouched for the outcome to this many callers. */
  proven: number;
  terms?: Terms;
  fallback?: () => Entry | undefined;
  onEnd?: () => void;
}

const NO_TAGS: readonly string[] = [];

/**
 * One execution of a method. It owns its key from `open` until it ends or is invalidated, and only an
 * owner may be joined or store its result. That one rule keeps invalidated values from coming back.
 */
export class Run {
  readonly since = clock.now;
  /** Callers who joined after this time must not get the result: one of its tags was invalidated then. */
  validThrough = Infinity;
  callers = 0;
  /** Callers who have not aborted. */
  waiting = 0;
  owner = false;
  ended = false;
  watching = false;
  /** Refreshing a stale entry, so no caller may be there to see it fail. */
  background = false;
  join: Join | undefined = undefined;
  remote: RemoteRun | undefined = undefined;
  tags: Tag[] | undefined = undefined;
  startedAt: number | undefined = undefined;
  /** The first caller's. */
  signals: AbortSignal[] | undefined = undefined;
  controller: AbortController | undefined = undefined;
  private timer: Timer | undefined = undefined;

  /** Without a cache the run is uncached: it is neither shared nor kept. */
  constructor(
    readonly policy: Policy,
    readonly cache: LoadingCache | undefined,
    readonly key: Key,
    readonly self: unknown,
    public args: unknown[],
  ) {}

  /** Takes the key, unless the run's tags cannot be known: what cannot be invalidated is not cached. */
  open(signals?: AbortSignal[]): this {
    const { options, meter } = this.policy;
    this.signals = signals;
    // A method that may have no promise to reject is left to answer an aborted signal itself.
    if (signals?.every((signal) => !signal.aborted)) this.controller = new AbortController();
    if (!this.cache) return this;
    try {
      if (options.tags) this.tags = this.cache.hold(readTags('tags', options.tags, this.self, this.args));
      this.owner = true;
      this.watching = options.resultTags !== undefined || remoteFor(this.policy) !== undefined;
      if (this.watching) clock.watchers++;
    } catch (error) {
      meter.reportThrown('`tags`', error);
    }
    return this;
  }

  /** The method is about to be called. */
  begin(): void {
    const { meter } = this.policy;
    this.startedAt = this.background ? meter.started() : meter.missed();
  }

  /** The arguments for the method, with the run's own signal in place of the caller's. */
  methodArguments(): unknown[] {
    return this.controller ? replaceSignals(this.args, this.controller.signal) : this.args;
  }

  /** Lets later calls find the run. */
  share(join: Join): void {
    if (this.owner) {
      const runs = (this.cache!.runs ??= new KeyMap());
      runs.get(this.key)?.disown();
      runs.insert(this);
    }
    this.join = join;
  }

  isCurrent(): boolean {
    return this.owner && allLive(this.tags);
  }

  disown(): void {
    if (!this.owner) return;
    this.owner = false;
    if (this.join) this.cache!.runs!.remove(this);
    this.cache!.release(this.tags);
  }

  end(): void {
    if (this.timer) clearTimeout(this.timer);
    if (this.ended) return;
    this.ended = true;
    this.disown();
    if (this.watching) stopWatching();
    this.remote?.onEnd?.();
  }

  startTimeout(expire: (error: MemokitError) => void): void {
    const { options, meter } = this.policy;
    if (options.timeout === Infinity) return;
    this.timer = later(() => {
      const error = new MemokitError(
        'MEMOKIT_TIMEOUT',
        `${meter.name}: no result within its \`timeout\` of ${options.timeout} ms.`,
      );
      this.disown();
      expire(error);
      this.controller?.abort(error);
    }, options.timeout);
  }

  /** Every caller has left. */
  abandon(reason?: unknown): void {
    if (this.ended) return this.end();
    this.end();
    this.controller?.abort(reason);
  }

  /** `values` holds the result, or all that an Observable emitted. */
  succeed(values: unknown[], result: unknown): void {
    if (this.ended) return this.end();
    this.keep(values, result);
    this.policy.meter.finished(this.startedAt, false);
  }

  /** Returns the entry that stands in for the result, if `staleIfError` has one. */
  fail(error: unknown, mayStandIn = true): Entry | undefined {
    const { options, meter } = this.policy;
    const { ended } = this;
    const stale = !ended && mayStandIn && options.staleIfError ? this.standIn() : undefined;
    this.end();
    if (ended) return undefined;
    meter.finished(this.startedAt, true);
    if (stale || this.background) {
      const timedOut = error instanceof MemokitError && error.code === 'MEMOKIT_TIMEOUT';
      meter.tell(
        timedOut ? error.code : 'MEMOKIT_REFRESH_FAILED',
        'a run failed, and a stale value stood in; see the cause.',
        error,
      );
    }
    if (stale) {
      meter.staleHits += Math.max(this.callers, 1) - Number(this.background);
      meter.announce('stale');
    }
    return stale;
  }

  termsFor(values: unknown[]): Terms {
    const { self, args } = this;
    const { ttl, resultTags } = this.policy.options;
    try {
      return {
        tags: resultTags
          ? values.flatMap((value) => readTags('resultTags', resultTags, self, [value, ...args]))
          : NO_TAGS,
        ttl: typeof ttl === 'number' ? ttl : readTtl(ttl, self, [values.at(-1), ...args]),
      };
    } catch (error) {
      this.policy.meter.reportThrown('`ttl` or `resultTags`', error);
      this.validThrough = this.since;
      return { ttl: 0, tags: NO_TAGS };
    }
  }

  /** Ends the run, and stores its result if it is still the owner. */
  keep(values: unknown[], result: unknown): void {
    const { cache, key } = this;
    const { options, memoizes } = this.policy;
    if (!cache || !memoizes) return this.end();
    const terms = this.remote?.terms ?? this.termsFor(values);
    this.validThrough = Math.min(this.validThrough, validThrough(terms.tags, this.since));
    if (!this.isCurrent() || this.validThrough !== Infinity) return this.end();
    if (terms.ttl === 0) {
      this.end();
      const outdated = cache.get(key);
      return outdated && cache.drop(outdated);
    }
    const names = this.tags ? [...this.tags.map((tag) => tag.name), ...terms.tags] : terms.tags;
    const tags = names.length ? cache.hold(names) : undefined;
    const expires = terms.ttl !== Infinity;
    const storedAt = expires ? (terms.storedAt ?? Date.now()) : -Infinity;
    const freshUntil = expires ? storedAt + terms.ttl : Infinity;
    const keptUntil = freshUntil + Math.max(options.staleWhileRevalidate, options.staleIfError);
    const life = expires || tags ? { storedAt, freshUntil, keptUntil, tags } : undefined;
    const inRecursion = options.max === undefined && stack.runs.length > 1;
    if (inRecursion) stack.overfull.add(cache);
    this.end();
    cache.store(new Entry(key, result, values[values.length - 1], life), !inRecursion);
  }

  /** Looked up when the run fails, not when it began: an invalidation may have come between. */
  private standIn(): Entry | undefined {
    const { cache, key, policy } = this;
    const inMemory = trustsMemory(policy) ? cache?.find(key, policy.options.staleIfError) : undefined;
    return inMemory ?? this.remote?.fallback?.();
  }
}

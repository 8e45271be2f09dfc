import {
  addTags,
  cacheOf,
  clearAllCaches,
  clearCaches,
  configure,
  Invalidate,
  invalidateAll,
  invalidateTags,
  Memoize,
  subscribe,
} from 'memokit';
import { deferred, flush } from '../support';
import { pick } from '../support/schedules';

/** One memoized member, and a history of all that happens to it. `order` numbers the events. */
export class World {
  order = 0;
  runs = [];
  callers = [];
  invalidations = [];
  problems = [];
  evictedAt = 0;

  constructor({
    ttlByFunction,
    tags,
    resultTags,
    addsTags,
    tagsEarly,
    clone,
    dispose,
    isTransient,
    returnsFailures,
    replicaLag,
    ...options
  }) {
    configure({ replicaLag });
    World.current = this;
    if (options.scope === 'cluster') options.ttl ??= 100;
    if (options.ttl === undefined) options.staleWhileRevalidate = options.staleIfError = undefined;
    if (!options.staleIfError) options.softTimeout = undefined;
    if (options.scope === 'cluster') options.idle = undefined;
    this.options = { ...options, tags, resultTags, addsTags, tagsEarly, dispose, isTransient, replicaLag };
    const run = (key, signal) => this.startRun(key, signal);
    class Service {
      @Memoize({
        ...options,
        // A cluster cache outlives its class, and keeps the limits that it was made with.
        name: `world ${options.max} ${options.eviction} ${options.maxBytes} ${dispose}`,
        sizeOf: options.maxBytes && (() => 1),
        dispose: dispose ? (value) => World.current.disposed(value) : undefined,
        isTransient: isTransient ? (error) => !(error.failure ?? error).isPermanent : undefined,
        isFailure: returnsFailures ? (value) => 'failure' in value : undefined,
        ttl: ttlByFunction && options.ttl !== undefined ? () => options.ttl : options.ttl,
        tags: tags ? (key) => [key] : undefined,
        resultTags: resultTags && !addsTags ? (value) => [value.tag] : undefined,
        clone: clone ? (value) => ({ ...value }) : undefined,
      })
      async find(key, signal) {
        const result = run(key, signal);
        const tagged = resultTags && addsTags ? result.then((value) => (addTags(value.tag), value)) : result;
        return returnsFailures ? tagged.catch((failure) => ({ failure })) : tagged;
      }

      @Invalidate({ tags: (tag) => [tag] }) write(_tag) {}
      @Invalidate({ members: ['find'] }) writeAll() {}
    }
    this.service = new Service();
    this.cache = cacheOf(this.service, 'find');
    // Only where it is needed, so that the other worlds take the path of a process without listeners.
    if (options.max ?? options.maxBytes)
      this.stop = subscribe(({ type }) => type === 'eviction' && (this.evictedAt = ++this.order));
  }

  call(key, withSignal) {
    const caller = {
      key,
      at: ++this.order,
      time: Date.now(),
      controller: withSignal ? new AbortController() : undefined,
    };
    this.callers.push(caller);
    const needsRun =
      !this.options.resultTags &&
      this.runs.every((run) => run.key !== key || this.wasInvalidated(run, Infinity));
    const runs = this.runs.length;
    this.service.find(...(withSignal ? [key, caller.controller.signal] : [key])).then(
      (value) => (caller.outcome = value.failure ? { error: value.failure } : { value }),
      (error) => (caller.outcome = { error }),
    );
    if (needsRun && this.runs.length === runs)
      this.problems.push('a caller was left to wait for an invalidated run');
  }

  refresh(key) {
    const caller = { key, at: ++this.order, time: Date.now() };
    this.callers.push(caller);
    this.isRefreshing = true;
    this.cache.refresh(key).then(
      (value) => (caller.outcome = value.failure ? { error: value.failure } : { value }),
      (error) => (caller.outcome = { error }),
    );
    this.isRefreshing = false;
  }

  disposed({ id }) {
    if (this.runs[id].disposedAt) this.problems.push('a value was disposed of twice');
    this.runs[id].disposedAt = ++this.order;
  }

  /** Notes which values the cache has kept. */
  look() {
    for (const key of this.options.dispose ? 'abc' : '') {
      const run = this.runs[this.cache.peek(key)?.id];
      if (run) run.keptAt ??= ++this.order;
    }
  }

  callThatInvalidates(key, how) {
    this.insideRun = () => (how === 'delete' ? this.delete(key) : this.clear(how));
    this.call(key, false);
    this.insideRun = undefined;
  }

  resolve(index, tag) {
    const run = pick(
      this.runs.filter(({ settled }) => !settled),
      index,
    );
    run?.gate.resolve(
      Object.assign(run, { settled: 'resolved', tag: run.tag ?? tag, time: Date.now() }).value(),
    );
  }

  reject(index, isPermanent) {
    const run = pick(
      this.runs.filter(({ settled }) => !settled),
      index,
    );
    run?.gate.reject(
      Object.assign(run, {
        settled: 'rejected',
        isPermanent: isPermanent && this.options.isTransient,
        time: Date.now(),
      }),
    );
  }

  abort(index) {
    const caller = pick(
      this.callers.filter(({ controller, outcome }) => controller && !outcome),
      index,
    );
    caller?.controller.abort(caller);
  }

  async flush() {
    await flush();
    for (const run of this.runs) if (run.settled) run.seenAt ??= ++this.order;
    this.look();
  }

  async tick(ms) {
    await this.flush();
    jest.advanceTimersByTime(ms);
    for (const run of this.runs) {
      if (!run.settled || run.signal?.reason?.code === 'MEMOKIT_TIMEOUT')
        run.timedOut ||= Date.now() >= run.startTime + this.options.timeout && ++this.order;
      if (run.timedOut) run.timedOutAt ??= Date.now();
    }
  }

  /** The runs in progress now seem stuck. From then on a call may start one more, and one's value may end another. */
  stall() {
    this.hasStalled = true;
    return this.tick(30_000);
  }

  delete(key) {
    this.invalidated((run) => run.key === key);
    this.cache.delete(key);
  }

  set(key, given) {
    this.invalidated((run) => run.key === key, false);
    // The method has not run, and so has added no tag.
    const tag = this.options.addsTags ? undefined : given;
    const run = Object.assign(this.newRun(key), { settled: 'resolved', tag, time: Date.now() });
    this.cache.set([key], run.value());
  }

  clear(how) {
    this.invalidated(() => true, how !== 'clearAll');
    if (how === 'clear') this.cache.clear();
    else if (how === 'clearCaches') clearCaches(this.service);
    else if (how === 'members') this.service.writeAll();
    else if (how === 'invalidateAll') invalidateAll();
    else clearAllCaches();
  }

  invalidate(tag, byDecorator) {
    this.invalidated(
      (run) => (this.options.tags && run.key === tag) || (this.options.resultTags && run.tag === tag),
    );
    if (byDecorator) this.service.write(tag);
    else invalidateTags(tag);
  }

  async finish() {
    do {
      while (this.runs.some(({ settled }) => !settled)) this.resolve(0, 'x');
      await this.flush();
    } while (this.runs.some(({ settled }) => !settled));
    jest.advanceTimersByTime(this.options.replicaLag ?? 0);
    if (jest.getTimerCount()) this.problems.push('a timer was left behind');
    if (this.cache.size > this.options.max) this.problems.push('more entries than max');
    if (this.cache.size > this.options.maxBytes) this.problems.push('a cache passed maxBytes');
    this.stop?.();
    configure({ replicaLag: undefined });
    this.cache.clear();
    if (this.options.dispose && this.runs.some((run) => run.keptAt && !run.disposedAt))
      this.problems.push('a kept value was never disposed of');
    await flush();
  }

  violations() {
    return [...this.problems, ...this.callers.flatMap((caller) => this.faultOf(caller) ?? [])];
  }

  faultOf(caller) {
    const { ttl = Infinity, staleWhileRevalidate = 0, staleIfError = 0 } = this.options;
    if (!caller.outcome) return 'a caller never settled';
    const { value, error } = caller.outcome;
    if (error === caller) return undefined;
    if (error?.code === 'MEMOKIT_TIMEOUT') {
      const isRemembered = (run) => run.timedOut && caller.time < run.timedOutAt + this.options.retryAfter;
      return this.runs.some(
        (run) => run.key === caller.key && (run.timedOut > caller.at || isRemembered(run)),
      )
        ? undefined
        : 'a caller joined a run that had timed out';
    }
    const run = value ? this.runs[value.id] : error;
    if (!this.runs.includes(run) || run.key !== caller.key) return "a caller got another call's outcome";
    if (run.timedOut) return 'a late outcome was handed out';
    if (!value) {
      const mayRepeat =
        !run.isPermanent &&
        caller.time < run.time + this.options.retryAfter &&
        !this.wasInvalidated(run, caller.at);
      return run.seenAt < caller.at && !mayRepeat ? 'a failure was cached' : undefined;
    }
    if (run.disposedAt < caller.at) return 'a value came back after it was disposed of';
    const replaces = (other) =>
      other.refreshes && other.settled === 'resolved' && !other.timedOut && other.key === run.key;
    if (this.runs.some((other) => replaces(other) && other.at > run.at && other.seenAt < caller.at))
      return 'a value came back after it was refreshed';
    const readers = this.callers.filter(
      (other) => other.at < caller.at && other.outcome?.value?.id === run.id,
    );
    if (
      run.seenAt < caller.at &&
      caller.time >= Math.max(run.time, ...readers.map(({ time }) => time)) + this.options.idle
    )
      return 'an idle value came back';
    if (this.wasInvalidated(run, caller.at)) return 'an invalidated value came back';
    if (
      run.seenAt < caller.at &&
      caller.time >= run.time + (ttl && ttl + Math.max(staleWhileRevalidate, staleIfError))
    )
      return 'an expired value came back';
    return undefined;
  }

  startRun(key, signal) {
    const sufficed = (run) => {
      if (run.key !== key || run.timedOut || run.signal?.aborted || this.wasInvalidated(run, Infinity))
        return false;
      // A refresh takes the place of the runs before it, and a permanent failure that of their values.
      if (
        this.runs.some(
          (later) => later.key === key && later.at > run.at && (later.refreshes || later.isPermanent),
        )
      )
        return false;
      return (
        !run.settled ||
        (run.settled === 'resolved' &&
          Date.now() < run.time + Math.min(this.options.ttl ?? Infinity, this.options.idle ?? Infinity) &&
          this.evictedAt < run.at)
      );
    };
    if (!this.isRefreshing && !this.hasStalled && this.runs.some(sufficed))
      this.problems.push('a run was started needlessly');
    const run = Object.assign(this.newRun(key), { signal, gate: deferred(), refreshes: this.isRefreshing });
    if (this.options.tagsEarly) addTags((run.tag = pick('xy', run.id)));
    signal?.addEventListener('abort', () => {
      run.settled ??= 'rejected';
      run.gate.reject(signal.reason);
    });
    const { insideRun } = this;
    this.insideRun = undefined;
    insideRun?.();
    return run.gate.promise;
  }

  newRun(key) {
    const run = {
      id: this.runs.length,
      key,
      at: ++this.order,
      startTime: Date.now(),
      value: () => ({ id: run.id, tag: run.tag }),
    };
    this.runs.push(run);
    return run;
  }

  /** What a replica gave until `replicaLag` later must be gone by then too. */
  invalidated(reaches, lags = true) {
    this.invalidations.push({ at: ++this.order, reaches });
    if (lags && this.options.replicaLag)
      setTimeout(() => this.invalidated(reaches, false), this.options.replicaLag);
  }

  wasInvalidated(run, before) {
    return this.invalidations.some(({ at, reaches }) => run.at < at && at < before && reaches(run));
  }
}

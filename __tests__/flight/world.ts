import {
  cacheOf,
  clearAllCaches,
  clearCaches,
  Invalidate,
  invalidateTags,
  Memoize,
  subscribe,
} from 'memokit';
import { deferred, flush } from '../support';

/** One memoized member, and a history of all that happens to it. `order` numbers the events. */
export class World {
  order = 0;
  runs = [];
  callers = [];
  invalidations = [];
  problems = [];
  evictedAt = 0;

  constructor({ ttlByFunction, tags, resultTags, clone, ...options }) {
    if (options.scope === 'cluster') options.ttl ??= 100;
    if (options.ttl === undefined) options.staleWhileRevalidate = options.staleIfError = undefined;
    this.options = { ...options, tags, resultTags };
    const run = (key, signal) => this.startRun(key, signal);
    class Service {
      @Memoize({
        ...options,
        // A cluster cache outlives its class, and keeps the limits that it was made with.
        name: `world ${options.max} ${options.eviction}`,
        ttl: ttlByFunction && options.ttl !== undefined ? () => options.ttl : options.ttl,
        tags: tags ? (key) => [key] : undefined,
        resultTags: resultTags ? (value) => [value.tag] : undefined,
        clone: clone ? (value) => ({ ...value }) : undefined,
      })
      async find(key, signal) {
        return run(key, signal);
      }

      @Invalidate({ tags: (tag) => [tag] }) write(_tag) {}
      @Invalidate({ members: ['find'] }) writeAll() {}
    }
    this.service = new Service();
    this.cache = cacheOf(this.service, 'find');
    // Only where it is needed, so that the other worlds take the path of a process without listeners.
    if (options.max)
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
    this.service.find(...(withSignal ? [key, caller.controller.signal] : [key])).then(
      (value) => (caller.outcome = { value }),
      (error) => (caller.outcome = { error }),
    );
  }

  callThatInvalidates(key, how) {
    this.insideRun = () => (how === 'delete' ? this.delete(key) : this.clear(how));
    this.call(key, false);
    this.insideRun = undefined;
  }

  resolve(index, tag) {
    const run = this.pick(
      this.runs.filter(({ settled }) => !settled),
      index,
    );
    run?.gate.resolve(Object.assign(run, { settled: 'resolved', tag, time: Date.now() }).value());
  }

  reject(index) {
    const run = this.pick(
      this.runs.filter(({ settled }) => !settled),
      index,
    );
    run?.gate.reject(Object.assign(run, { settled: 'rejected' }));
  }

  abort(index) {
    const caller = this.pick(
      this.callers.filter(({ controller, outcome }) => controller && !outcome),
      index,
    );
    caller?.controller.abort(caller);
  }

  async flush() {
    await flush();
    for (const run of this.runs) if (run.settled) run.seenAt ??= ++this.order;
  }

  async tick(ms) {
    await this.flush();
    jest.advanceTimersByTime(ms);
    for (const run of this.runs) {
      if (!run.settled || run.signal?.reason?.code === 'MEMOKIT_TIMEOUT')
        run.timedOut ||= Date.now() >= run.startTime + this.options.timeout && ++this.order;
    }
  }

  delete(key) {
    this.invalidated((run) => run.key === key);
    this.cache.delete(key);
  }

  set(key, tag) {
    this.invalidated((run) => run.key === key);
    const run = Object.assign(this.newRun(key), { settled: 'resolved', tag, time: Date.now() });
    this.cache.set([key], run.value());
  }

  clear(how) {
    this.invalidated(() => true);
    if (how === 'clear') this.cache.clear();
    else if (how === 'clearCaches') clearCaches(this.service);
    else if (how === 'members') this.service.writeAll();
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
    if (jest.getTimerCount()) this.problems.push('a timer was left behind');
    if (this.cache.size > this.options.max) this.problems.push('more entries than max');
    this.stop?.();
    this.cache.clear();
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
      return this.runs.some((run) => run.key === caller.key && run.timedOut > caller.at)
        ? undefined
        : 'a caller joined a run that had timed out';
    }
    const run = value ? this.runs[value.id] : error;
    if (!this.runs.includes(run) || run.key !== caller.key) return "a caller got another call's outcome";
    if (run.timedOut) return 'a late outcome was handed out';
    if (!value) return run.seenAt < caller.at ? 'a failure was cached' : undefined;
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
      return (
        !run.settled ||
        (run.settled === 'resolved' &&
          Date.now() < run.time + (this.options.ttl ?? Infinity) &&
          this.evictedAt < run.at)
      );
    };
    if (this.runs.some(sufficed)) this.problems.push('a run was started needlessly');
    const run = Object.assign(this.newRun(key), { signal, gate: deferred() });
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

  invalidated(reaches) {
    this.invalidations.push({ at: ++this.order, reaches });
  }

  wasInvalidated(run, before) {
    return this.invalidations.some(({ at, reaches }) => run.at < at && at < before && reaches(run));
  }

  pick(items, index) {
    return items[index % items.length];
  }
}

// The least that a cache can do and still keep memokit's promises on one workload. Each is written for that
// workload alone, and has no options, tags, stats or adaptive eviction.
import { AsyncLocalStorage } from 'node:async_hooks';

/** Nothing may be written on the instance, so its cache is in a WeakMap. */
const perInstance = (call) => (_prototype, _name, descriptor) => {
  const { value: method } = descriptor;
  const caches = new WeakMap();
  descriptor.value = function (arg) {
    let cache = caches.get(this);
    if (!cache) caches.set(this, (cache = { entries: new Map(), runs: new Map(), keys: [], next: 0 }));
    return call(cache, method, this, arg);
  };
};

/** An aborted signal in the argument must be noticed, and expiry is exact. */
const keyedHits = ({ ttl, pick }) =>
  perInstance(({ entries }, method, self, arg) => {
    const key = pick.call(self, arg);
    const entry = entries.get(key);
    const mayHaveSignal = typeof arg === 'object' && ('signal' in arg || 'aborted' in arg);
    if (entry !== undefined && !mayHaveSignal && Date.now() < entry.until) return entry.value;
    return entries.set(key, { value: method.call(self, arg), until: Date.now() + ttl }).get(key).value;
  });

/** A run has a context for its inner calls and a slot that a deletion could take, and each caller a promise of its own. */
function awaitedRuns({ max, dedupe }) {
  const context = new AsyncLocalStorage();
  return perInstance((cache, method, self, key) => {
    const { entries, runs, keys } = cache;
    if (entries.has(key)) return entries.get(key);
    const joined = runs.get(key);
    if (joined) return joined.promise.then((value) => value);
    const run = { promise: undefined, tags: undefined };
    run.promise = context.run(run, Reflect.apply, method, self, [key]);
    runs.set(key, run);
    const leave = () => runs.get(key) === run && runs.delete(key);
    return run.promise.then(
      (value) => {
        if (!leave() || dedupe) return value;
        entries.delete(keys[cache.next]);
        entries.set((keys[cache.next] = key), value);
        cache.next = (cache.next + 1) % max;
        return value;
      },
      (error) => (leave(), Promise.reject(error)),
    );
  });
}

export const floorFor = (options) => (options.pick ? keyedHits(options) : awaitedRuns(options));

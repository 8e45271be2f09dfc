// The least that a cache can do and still keep memokit's promises on one workload. Each is written for that
// workload alone, and has no options, tags or adaptive eviction.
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

/** What a program would keep for the whole process. */
const books = { openTransactions: 0, hits: 0 };

/**
 * A hit is refused inside a transaction, for an argument that may have an aborted signal, and for a key that is no short
 * string. Expiry is exact, also when the clock is set back. The hit is counted, for the stats and for eviction.
 */
const keyedHits = ({ ttl, pick }) =>
  perInstance((cache, method, self, arg) => {
    const key = pick.call(self, arg);
    const mayHaveSignal = typeof arg === 'object' && ('signal' in arg || 'aborted' in arg);
    const isPlain = books.openTransactions === 0 && !mayHaveSignal && typeof key === 'string';
    const entry = isPlain && key.length <= 8192 ? cache.entries.get(key) : undefined;
    const now = Date.now();
    if (entry !== undefined && now < entry.storedAt + ttl && now >= entry.storedAt) {
      books.hits++;
      entry.uses |= 1;
      return entry.value;
    }
    return cache.entries.set(key, { value: method.call(self, arg), storedAt: now, uses: 0 }).get(key).value;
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

import fc from 'fast-check';
import { cacheOf, memoize } from 'memokit';
import { backend, statsOf } from '../support';

const range = (length, from = 0) => Array.from({ length }, (_, i) => from + i);

test("'lru' evicts exactly the least recently used", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 5 }), fc.array(fc.nat(8), { size: 'large' }), (max, keys) => {
      const cached = memoize((key) => key, { max, eviction: 'lru' });
      keys.forEach((key) => cached(key));
      const newest = [...new Set(keys.toReversed())].slice(0, max);
      expect(range(9).filter((key) => cacheOf(cached).has(key))).toEqual(newest.sort());
    }),
    { seed: 3 },
  );
});

test("'adaptive' holds max, keeps the newest entry, and answers rightly", () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 12 }),
      fc.array(fc.integer({ min: -5, max: 30 }), { maxLength: 300, size: 'max' }),
      (max, keys) => {
        const cached = memoize((key) => key * 2, { max });
        const cache = cacheOf(cached);
        for (const key of keys) {
          if (key < 0) cache.delete(-key);
          else if (cached(key) !== key * 2 || !cache.has(key) || cache.size > max) return false;
        }
        return cache.size === range(31).filter((key) => cache.has(key)).length;
      },
    ),
    { seed: 4 },
  );
});

test("'adaptive' keeps what is asked for often through a scan", () => {
  const cached = memoize((key) => key, { max: 100, name: 'scanned' });
  const hot = range(50);
  for (const key of [...hot, ...hot, ...hot, ...range(5000, 1000)]) cached(key);
  expect(hot.filter((key) => cacheOf(cached).has(key))).toEqual(hot);
  expect(statsOf('scanned').evictions).toBe(4950);
});

test('the default bound is 10,000, and Infinity lifts it', () => {
  const sizes = [undefined, Infinity].map((max) => {
    const cached = memoize((key) => key, { max });
    range(10_500).forEach((key) => cached(key));
    return cacheOf(cached).size;
  });
  expect(sizes).toEqual([10_000, 10_500]);
});

test.each(['returns', 'throws'])(
  'the default bound waits until the outermost call %s, and `max` does not',
  (ending) => {
    const [lazy, hard] = [memoize((key) => key), memoize((key) => key, { max: 10 })];
    let during;
    const outer = memoize(() => {
      range(12_000).forEach((key) => lazy(key) + hard(key));
      during = [cacheOf(lazy).size, cacheOf(hard).size];
      if (ending === 'throws') throw new Error('late');
    });
    if (ending === 'throws') expect(outer).toThrow('late');
    else outer();
    expect([during, cacheOf(lazy).size]).toEqual([[12_000, 10], 10_000]);
  },
);

test('running calls are never evicted', async () => {
  const { runs, load } = backend();
  const cached = memoize(load, { max: 1 });
  const calls = [...range(5), ...range(5)].map((key) => cached(key));
  expect([runs.length, cacheOf(cached).size]).toEqual([5, 0]);
  runs.forEach((run) => run.resolve(run.args[0]));
  expect([await Promise.all(calls), cacheOf(cached).size]).toEqual([[...range(5), ...range(5)], 1]);
});

test.each(['adaptive', 'lru'])(
  'after a recursion far past the default bound, %s keeps the newest',
  (eviction) => {
    const cached = memoize((key) => key, { eviction, name: `flooded ${eviction}` });
    [-1, -1].forEach((key) => cached(key));
    memoize(() => range(30_000).forEach((key) => cached(key)))();
    const cache = cacheOf(cached);
    expect([cache.size, cache.has(29_999), cache.has(10_000), cache.has(-1)]).toEqual([
      10_000,
      true,
      false,
      eviction === 'adaptive',
    ]);
    expect([statsOf(`flooded ${eviction}`).evictions, cached(5), cache.size]).toEqual([20_001, 5, 10_000]);
  },
);

test('integer keys, alone and in pairs, are found exactly while they are cached', () => {
  const number = fc.oneof(fc.nat(40), fc.constantFrom(-0, -1, 0.5, 2 ** 15, 2 ** 30 - 1, 2 ** 30, 2 ** 32));
  const step = fc.tuple(fc.boolean(), fc.array(number, { minLength: 1, maxLength: 2 }));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 600, size: 'max' }), (steps) => {
      const textOf = (args) => args.map((arg) => (Object.is(arg, -0) ? '-0' : arg)).join();
      const [cached, kept] = [memoize((...args) => textOf(args)), new Set()];
      return steps.every(([deletes, args]) => {
        const wasRight = cacheOf(cached).has(...args) === kept.has(textOf(args));
        if (deletes) return (cacheOf(cached).delete(...args), kept.delete(textOf(args)), wasRight);
        return wasRight && kept.add(cached(...args)).has(textOf(args));
      });
    }),
    { seed: 6 },
  );
});

test('integer keys stay in reach while a cache grows large, and while it shrinks again', () => {
  const double = memoize((id) => 2 * id, { max: 50_000 });
  const ids = range(20_000);
  const cachedIds = () => ids.filter((id) => cacheOf(double).has(id));
  for (const id of ids) double(id);
  for (const step of [1, 2, 20]) {
    for (const id of ids) if (id % step) cacheOf(double).delete(id);
    expect(cachedIds()).toEqual(ids.filter((id) => id % step === 0));
  }
});

// One case at one size. It sends { ns } for each operation, and { bytes } in all where memory is part of the case.
import assert from 'node:assert/strict';
import { batch, cacheOf, invalidateTags, Memoize, memoize } from '../dist/index.mjs';
import { median } from './harness.mjs';
import { heapBytes } from './heap.mjs';
import { decorate } from './libraries.mjs';
import { seeded } from './random.mjs';

const [name, sizeText] = process.argv.slice(2);
const size = Number(sizeText);

class Order {
  get total() {
    return 1;
  }
}
decorate(Order, 'total', Memoize());

/** `action` must return 1 each time. */
function time(count, action) {
  let sum = 0;
  const start = performance.now();
  for (let i = 0; i < count; i++) sum += action(i);
  const ns = ((performance.now() - start) * 1e6) / count;
  assert.equal(sum, count);
  return ns;
}

const steady = (count, action) => median(Array.from({ length: 21 }, () => time(count, action)));

function filling(count, keyAt) {
  const cached = (globalThis.kept = memoize(() => 1, { max: Infinity }));
  const before = heapBytes();
  const ns = time(count, (i) => cached(keyAt(i)));
  return { ns: ns * count, bytes: heapBytes() - before };
}

function afterShortLived() {
  const orders = Array.from({ length: 512 }, () => new Order());
  time(512, (i) => orders[i].total);
  time(size, () => new Order().total);
  return orders;
}

/** The median time of `prepare()()`, which may be asynchronous. */
async function eachAnew(prepare) {
  const times = [];
  for (let i = 0; i < 15; i++) {
    const action = prepare();
    const start = performance.now();
    await action();
    times.push((performance.now() - start) * 1e6);
  }
  return { ns: median(times) };
}

/** A cached value with `size` tags. */
function manyTags() {
  const row = memoize((_id) => 1, { tags: (id) => [`row:${id}`] });
  const all = memoize(() => (time(size, row), 1));
  all();
  return all;
}

const cases = {
  'delete and set'() {
    const cached = memoize((_kind, _id) => 1, { max: Infinity });
    time(size, (i) => cached('user', `id ${i}`));
    const cache = cacheOf(cached);
    return {
      ns: steady(200, (i) => (cache.delete('user', `id ${i}`), cache.set(['user', `id ${i}`], 1), 1)),
    };
  },
  'deps recursion'() {
    class Words {
      get from() {
        return 'a'.repeat(this.length);
      }
      get to() {
        return 'b'.repeat(this.length);
      }
      distance(i, j) {
        const cost = Number(this.from[i] !== this.to[j]);
        if (i === 0 || j === 0) return i + j;
        return Math.min(
          this.distance(i - 1, j - 1) + cost,
          this.distance(i - 1, j) + 1,
          this.distance(i, j - 1) + 1,
        );
      }
    }
    for (const name of ['from', 'to']) decorate(Words, name, Memoize({ deps: (words) => [words.length] }));
    decorate(Words, 'distance', Memoize());
    const length = Math.round(Math.sqrt(size)) - 1;
    return eachAnew(
      () => () =>
        assert.equal(Object.assign(new Words(), { length: length + 1 }).distance(length, length), length),
    );
  },
  graph: () =>
    eachAnew(() => {
      const random = seeded(1);
      const needs = Array.from({ length: size }, (_, n) => (n ? [n - 1, Math.floor(random() * n)] : []));
      const order = needs.map((_, n) => [random(), n]).sort(([a], [b]) => a - b);
      const depth = memoize(
        async (n) => (await 0, 1 + Math.max(0, ...(await Promise.all(needs[n].map((each) => depth(each)))))),
      );
      return async () => assert.equal(Math.max(...(await Promise.all(order.map(([, n]) => depth(n))))), size);
    }),
  batches: () =>
    eachAnew(() => {
      const ids = Array.from({ length: size }, (_, id) => id);
      const top = ['rows', 'prices', 'pages'].reduce(
        (inner, name) => batch(async (asked) => inner(asked), { tags: (id) => [`${name}:${id}`] }),
        (asked) => asked,
      );
      return async () => assert.equal((await top(ids)).length, size);
    }),
  'misses on tags'() {
    const all = manyTags();
    return eachAnew(() => {
      const page = memoize((_id) => all(), { tags: (id) => [`page:${id}`] });
      return () => time(30, page);
    });
  },
  'hit on tags'() {
    const all = manyTags();
    return { ns: steady(1000, (i) => (invalidateTags(`other:${i}`), all())) };
  },
  live() {
    const orders = Array.from({ length: size }, () => new Order());
    return { ns: time(size, (i) => orders[i].total) };
  },
  'hits after'() {
    const orders = afterShortLived();
    return { ns: steady(500_000, (i) => orders[i % 512].total) };
  },
  'first reads after'() {
    afterShortLived();
    return { ns: time(5_000_000, () => new Order().total) };
  },
  'long keys': () => filling(3000, (i) => Buffer.from(`${i}`.padStart(size, 'x')).toString()),
  entries: () => filling(size, (i) => i),
  'argument size': () => filling(20, (i) => Array.from({ length: size }, (_, id) => ({ id, i }))),
  invalidate() {
    const cached = memoize((_id) => 1, { max: Infinity, tags: (id) => ['all', `id:${id}`] });
    time(size, cached);
    const tags = Array.from({ length: 100 }, (_, id) => `id:${id}`);
    const round = () => {
      time(100, cached);
      return time(100, (i) => invalidateTags(tags[i]) ?? 1);
    };
    return { ns: median(Array.from({ length: 2001 }, round)) };
  },
  'invalidate all'() {
    const cached = memoize((_id) => 1, { max: Infinity, tags: ['all'] });
    const round = () => {
      time(size, cached);
      // Both sizes start from cold processor caches.
      heapBytes();
      return time(1, () => invalidateTags('all') ?? 1);
    };
    return { ns: median(Array.from({ length: 7 }, round)) };
  },
};
process.send(await cases[name]());
process.on('disconnect', () => process.exit());

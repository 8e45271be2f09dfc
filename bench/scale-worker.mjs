// One case at one size. It sends { ns } for each operation, and { bytes } in all where memory is part of the case.
import assert from 'node:assert/strict';
import { invalidateTags, Memoize, memoize } from '../dist/index.mjs';
import { median } from './harness.mjs';
import { heapBytes } from './heap.mjs';
import { decorate } from './libraries.mjs';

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

const cases = {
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
process.send(cases[name]());
process.on('disconnect', () => process.exit());

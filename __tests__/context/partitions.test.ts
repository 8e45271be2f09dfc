import { AsyncLocalStorage } from 'node:async_hooks';
import { Test } from '@nestjs/testing';
import { cacheOf, configure, dedupe, inTransaction, invalidateTags, Memoize, memoize } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { defer, lastValueFrom } from 'rxjs';
import { counter, flush, takeCodes, takeReports } from '../support';

const tenants = new AsyncLocalStorage();
const tenant = () => tenants.getStore();
const each = (action) => Promise.all(['a', 'b', 'a'].map((name) => tenants.run(name, action)));
const slowly = async () => (await flush(), tenant());

beforeEach(() => configure({ partition: tenant }));
afterEach(() => configure({ partition: undefined }));

test.each([memoize, dedupe])('runs are shared within a partition only: %p', async (wrap) => {
  const load = jest.fn(slowly);
  expect([await each(wrap(load)), load.mock.calls.length]).toEqual([['a', 'b', 'a'], 2]);
});

test('getters have a value for each partition, which is compared by the rules of keys', async () => {
  configure({ partition: () => ({ tenant: tenant() }) });
  const next = counter();
  class Shop {
    @Memoize get name() {
      return `${tenant()}${next()}`;
    }
  }
  const shop = new Shop();
  expect(await each(() => shop.name)).toEqual(['a1', 'b2', 'a1']);
});

test('has, peek, set and refresh use the current partition', async () => {
  const next = counter();
  const cached = memoize(async (_id) => next());
  const cache = cacheOf(cached);
  await each(() => cached(1));
  tenants.run('a', () => cache.set([1], 'seeded'));
  await tenants.run('b', () => cache.refresh(1));
  expect([await each(() => cache.peek(1)), tenants.run('c', () => cache.has(1))]).toEqual([
    ['seeded', 3, 'seeded'],
    false,
  ]);
});

test.each([
  ['delete', (cached) => cacheOf(cached).delete(1), true],
  ['clear', (cached) => cacheOf(cached).clear(), false],
  ['a tag', () => invalidateTags('row:1'), true],
])('%s reaches all partitions, from outside any', async (_, invalidate, keepsOthers) => {
  const cached = memoize(slowly, { tags: (id) => [`row:${id}`] });
  await each(() => Promise.all([cached(1), cached(2)]));
  const running = tenants.run('c', cached, 1);
  invalidate(cached);
  await running;
  const has = (name, id) => tenants.run(name, cacheOf(cached).has, id);
  expect([has('a', 1), has('b', 1), has('c', 1), has('b', 2)]).toEqual([false, false, false, keepsOthers]);
});

test('a background refresh keeps its partition', async () => {
  jest.useFakeTimers();
  const next = counter();
  const cached = memoize(async () => `${await slowly()}${next()}`, { ttl: 10, staleWhileRevalidate: 100 });
  await each(cached);
  jest.advanceTimersByTime(10);
  expect(await each(cached)).toEqual(['a1', 'b2', 'a1']);
  await flush();
  expect(await each(cached)).toEqual(['a3', 'b4', 'a3']);
});

// This stands before any other use of `partition: false`, since calls are watched only from the first one on.
test('the first shared member keeps nothing from a value or a run that is older than itself', async () => {
  const find = memoize(slowly);
  await tenants.run('a', find);
  void tenants.run('b', find);
  const shared = memoize(async () => find(), { partition: false });
  expect([await each(shared), await each(shared)]).toEqual(Array(2).fill(['a', 'b', 'a']));
  expect(takeCodes()).toEqual(['MEMOKIT_PARTITION']);
});

test('`partition: false` shares a member among all', async () => {
  const next = counter();
  expect(await each(memoize(async () => next(), { partition: false }))).toEqual([1, 1, 1]);
});

test.each([
  ['@Memoize', (find) => memoize(async () => find(), { partition: false })],
  ['@Dedupe', (find) => dedupe(async () => find(), { partition: false })],
  ['one that does not follow', (find) => memoize(async () => find(), { partition: false, follow: false })],
  [
    'an Observable',
    (find) =>
      (
        (cached) => () =>
          lastValueFrom(cached())
      )(memoize(() => defer(find), { partition: false })),
  ],
])(
  'a shared member that calls a partitioned one gives the result to that caller alone: %s',
  async (_, sharing) => {
    const shared = sharing(memoize(slowly));
    expect([await each(shared), await each(shared)]).toEqual(Array(2).fill(['a', 'b', 'a']));
    expect(takeReports()).toMatchObject([
      { code: 'MEMOKIT_PARTITION', message: expect.stringContaining('`partition: false`') },
    ]);
  },
);

test('if the callback throws, the call runs uncached and is reported', () => {
  configure({ partition: () => tenant().id });
  const cached = memoize(counter());
  expect([cached(), cached(), takeCodes()]).toEqual([1, 2, ['MEMOKIT_CALLBACK', 'MEMOKIT_CALLBACK']]);
});

test('another callback starts from empty caches', () => {
  const cached = memoize(counter());
  tenants.run('en', cached);
  configure({ partition: () => 'en' });
  expect(cached()).toBe(2);
});

test('MemokitModule sets `partition` and `context`, and takes them back', async () => {
  const options = { partition: () => 'all', context: false };
  const app = await Test.createTestingModule({ imports: [MemokitModule.forRoot(options)] }).compile();
  const cached = memoize(tenant);
  expect(await each(cached)).toEqual(['a', 'a', 'a']);
  expect(() => inTransaction(() => 1)).toThrow('context: false');
  await app.close();
  expect([await each(cached), inTransaction(() => 1)]).toEqual([['a', 'b', 'a'], 1]);
});

test('thousands of tenants keep their entries of a cluster member, and tenants 1 and "1" stay apart', async () => {
  const next = counter();
  const cached = memoize(async (_id) => next(), { scope: 'cluster', name: 'many tenants', ttl: '1h' });
  const names = Array.from({ length: 1200 }, (_, i) => [i, `${i}`]).flat();
  const readAll = () => Promise.all(names.map((name) => tenants.run(name, cached, 7)));
  const expected = names.map((_, i) => i + 1);
  expect([await readAll(), await readAll()]).toEqual([expected, expected]);
});

test('a cache that all tenants have left is filled and emptied again', async () => {
  const next = counter();
  const cached = memoize((_id) => next());
  const read = () => ['a', 'b'].flatMap((name) => tenants.run(name, () => [cached(1), cached(2)]));
  for (const first of [1, 5, 9]) {
    const expected = [first, first + 1, first + 2, first + 3];
    expect([read(), read(), cacheOf(cached).size]).toEqual([expected, expected, 4]);
    for (const id of [1, 2]) cacheOf(cached).delete(id);
    expect(cacheOf(cached).size).toBe(0);
  }
});

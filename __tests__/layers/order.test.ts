// What holds only while the layers are in their order.
import { AsyncLocalStorage } from 'node:async_hooks';
import { batch, cacheOf, configure, invalidateTags, memoize } from 'memokit';
import { backend, counter, flush, takeCodes } from '../support';
import { listingStore } from '../support/listing-store';

const tenants = new AsyncLocalStorage();

afterEach(() => configure({ partition: undefined, store: undefined }));

test.each([
  ['a primitive', (query) => query.id],
  ['a list', (query) => [query.id, query.page]],
  ['a constant', () => 'all'],
])('a partition keeps tenants apart beside a `key` that gives %s', (_, key) => {
  configure({ partition: () => tenants.getStore() });
  const next = counter();
  const find = memoize((_query) => next(), { key });
  const inEach = () => ['a', 'b'].map((tenant) => tenants.run(tenant, find, { id: 1, page: 2 }));
  expect([inEach(), inEach()]).toEqual([
    [1, 2],
    [1, 2],
  ]);
  cacheOf(find).delete({ id: 1, page: 2 });
  expect(inEach()).toEqual([3, 4]);
});

test('with retryAfter a batch leaves out the id that failed, and gives it its stale value', async () => {
  jest.useFakeTimers();
  const { runs, load } = backend();
  const find = batch(load, { ttl: 10, staleIfError: '1h', retryAfter: 50 });
  const ask = async (ids, results) => {
    const call = find(ids);
    await flush();
    runs.at(-1).resolve(results);
    return call;
  };
  await ask([1, 2], ['old 1', 'old 2']);
  jest.advanceTimersByTime(10);
  expect(await ask([1, 2], [new Error('down'), 'new 2'])).toEqual(['old 1', 'new 2']);
  expect(await ask([1, 3], ['new 3'])).toEqual(['old 1', 'new 3']);
  jest.advanceTimersByTime(50);
  expect(await ask([1], ['new 1'])).toEqual(['new 1']);
  expect(runs.map(({ args }) => args[0])).toEqual([[1, 2], [1, 2], [3], [1]]);
  expect(takeCodes()).toEqual(['MEMOKIT_REFRESH_FAILED']);
});

test("`follow: 'all'` shortens a ttl", () => {
  jest.useFakeTimers();
  const token = memoize(() => 1, { ttl: 100 });
  const header = memoize(() => token(), { ttl: '1h', follow: 'all' });
  header();
  expect(cacheOf(header).inspect().expiresIn).toBe(100);
});

test('`follow: false` holds for a batch', async () => {
  const inner = memoize(() => 1, { tags: ['inner'] });
  const find = batch(async (ids) => ids.map(() => inner()), { follow: false });
  await find([1]);
  invalidateTags('inner');
  expect(cacheOf(find).has(1)).toBe(true);
});

test('with `raw` a failed Response is returned as it is', () => {
  const response = new Response('busy');
  expect(memoize(() => response, { raw: true, isFailure: () => true })()).toBe(response);
});

test('with `clone` an iterator that is a failure is shared', async () => {
  const load = jest.fn(async () => [1].values());
  const cached = memoize(load, { clone: (value) => value, isFailure: () => true });
  await Promise.all([cached(), cached()]);
  expect(load).toHaveBeenCalledTimes(1);
});

describe('with a store', () => {
  const next = counter();
  const cluster = (options) => ({
    scope: 'cluster',
    name: `ordered ${next()}`,
    ttl: '1h',
    local: false,
    ...options,
  });
  let store;
  beforeEach(() => configure({ store: (store = listingStore()) }));

  test('it is asked with the tags of the call', async () => {
    await memoize(async () => 1, cluster({ tags: ['row'] }))();
    expect(store.reads[0].tags).toContain('row');
  });

  test('`ttl` and `resultTags` see the arguments that the key was made of, whatever the caller did next', async () => {
    const [ttl, resultTags] = [jest.fn(() => 100), jest.fn(() => [])];
    const query = { page: 1 };
    const call = memoize(async ({ page }) => page, cluster({ ttl, resultTags }))(query);
    query.page = 2;
    expect(await call).toBe(1);
    expect([ttl.mock.calls, resultTags.mock.calls]).toEqual([[[1, { page: 1 }]], [[1, { page: 1 }]]]);
  });

  test('it is asked before a batch is', async () => {
    const load = jest.fn(async (ids) => ids);
    const find = batch(load, cluster());
    expect([await find([1]), await find([1]), load.mock.calls.length]).toEqual([[1], [1], 1]);
  });

  test("another process's value ends retryAfter", async () => {
    let isDown = false;
    const find = memoize(
      async () => (isDown ? Promise.reject(new Error('down')) : 'up'),
      cluster({ retryAfter: '1h' }),
    );
    await find();
    const [[id, entry]] = store.entries;
    store.entries.clear();
    isDown = true;
    await expect(find()).rejects.toThrow('down');
    store.entries.set(id, entry);
    expect(await find()).toBe('up');
  });
});

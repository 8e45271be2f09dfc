// What holds only while the layers are in their order.
import { AsyncLocalStorage } from 'node:async_hooks';
import { batch, cacheOf, configure, memoize } from 'memokit';
import { backend, counter, flush, takeCodes } from '../support';

const tenants = new AsyncLocalStorage();

afterEach(() => configure({ partition: undefined }));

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

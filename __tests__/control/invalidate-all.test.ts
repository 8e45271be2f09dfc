import { batch, cacheOf, dedupe, inTransaction, invalidateAll, Memoize, memoize } from 'memokit';
import { runInRequest } from 'memokit/request';
import { backend, counter, deferred } from '../support';

test('every entry of every member goes, with tags or without', () =>
  runInRequest(async () => {
    let version = 1;
    const dispose = jest.fn();
    class Order {
      @Memoize get total() {
        return version;
      }
    }
    const [order, findMany] = [new Order(), batch(async () => [version])];
    const members = [
      {},
      { tags: ['a'] },
      { bypass: false, follow: false, dispose },
      { scope: 'request' },
      { scope: 'cluster', name: 'all', ttl: '1h' },
    ].map((options) => memoize(() => version, options));
    const read = async () => [
      order.total,
      ...(await findMany([1])),
      ...(await Promise.all(members.map((member) => member()))),
    ];
    await read();
    version = 2;
    expect(await read()).toEqual(Array(7).fill(1));
    invalidateAll();
    expect([dispose.mock.calls, await read()]).toEqual([[[1, 'invalidated']], Array(7).fill(2)]);
  }));

test.each([memoize, dedupe])('a run in progress is neither joined nor kept: %p', async (wrap) => {
  const { runs, load } = backend();
  const cached = wrap(load);
  const calls = [cached(), (invalidateAll(), cached())];
  runs[0].resolve('old');
  await calls[0];
  calls.push(cached());
  runs[1].resolve('new');
  expect(await Promise.all(calls)).toEqual(['old', 'new', 'new']);
});

test('nor is a synchronous one that calls it', () => {
  const next = counter();
  const cached = memoize(() => (invalidateAll(), next()));
  expect([cached(), cached(), cached()]).toEqual([1, 2, 3]);
});

test('in a transaction it acts again at the end', async () => {
  const [cached, commit] = [memoize(counter()), deferred()];
  const done = inTransaction(() => (invalidateAll(), commit.promise));
  cached();
  commit.resolve();
  await done;
  expect(cacheOf(cached).has()).toBe(false);
});

import { cacheKey, cacheOf, clearAllCaches, Memoize, memoize } from 'memokit';
import { counter, takeReports } from '../support';

const cluster = (name) => ({ scope: 'cluster', name, ttl: '1m' });

test('cluster members return promises, also for a throw', async () => {
  await expect(memoize(() => 1, cluster('sync'))()).resolves.toBe(1);
  await expect(
    memoize(() => {
      throw new Error('down');
    }, cluster('throws'))(),
  ).rejects.toThrow('down');
});

test('one name is one cache, and a subclass that inherits the member has its own', async () => {
  const next = counter();
  class Repository {
    @Memoize(cluster('rows')) async all() {
      return next();
    }
  }
  class Users extends Repository {}
  class Orders extends Repository {}
  const namesake = memoize(next, cluster('rows'));
  const read = () =>
    Promise.all([
      new Users().all(),
      new Orders().all(),
      new Repository().all(),
      namesake(),
      new Users().all(),
    ]);
  expect(await read()).toEqual([1, 2, 3, 3, 1]);
  cacheOf(namesake).clear();
  expect(await read()).toEqual([1, 2, 4, 4, 1]);
  clearAllCaches();
  expect(await read()).toEqual([5, 6, 7, 7, 5]);
});

test('an argument compared by identity is reported, and runs uncached', async () => {
  class Session {
    close() {}
  }
  class Query {
    page = 1;
  }
  class Id {
    [cacheKey]() {
      return 1;
    }
  }
  const cached = memoize(counter(), cluster('portable'));
  const session = new Session();
  expect([await cached(1, { session }), await cached(1, { session })]).toEqual([1, 2]);
  const message = expect.stringMatching(/^portable: argument 2 .*Session.*`key`/);
  expect(takeReports()).toMatchObject(Array(2).fill({ code: 'MEMOKIT_KEY_NOT_PORTABLE', message }));
  expect([await cached(new Query(), new Id()), await cached(new Query(), new Id())]).toEqual([3, 3]);
});

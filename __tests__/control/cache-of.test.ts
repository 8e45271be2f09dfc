import { AsyncLocalStorage } from 'node:async_hooks';
import { cacheOf, clearAllCaches, clearCaches, Dedupe, Memoize, memoize } from 'memokit';
import { backend, counter, deferred, flush } from '../support';

test('has, peek, set, delete, clear and size', async () => {
  class Users {
    @Memoize async find(id) {
      return `user ${id}`;
    }
  }
  const users = new Users();
  const cache = cacheOf(users, 'find');
  cache.set([1], 'seeded');
  const running = users.find(2);
  expect([cache.has(1), cache.has(2), cache.peek(1), cache.peek(2), cache.size]).toEqual([
    true,
    false,
    'seeded',
    undefined,
    1,
  ]);
  expect(users.find(1)).toBeInstanceOf(Promise);
  expect([await users.find(1), await running, cache.size, cacheOf(new Users(), 'find').size]).toEqual([
    'seeded',
    'user 2',
    2,
    0,
  ]);
  expect([cache.delete(1), cache.delete(1), cache.size]).toEqual([true, false, 1]);
  cache.clear();
  expect(cache.size).toBe(0);
});

test('the same for a plain getter', () => {
  const next = counter();
  class Order {
    @Memoize get total() {
      return next();
    }
  }
  const order = new Order();
  const cache = cacheOf(order, 'total');
  expect([cache.has(), cache.size, order.total, cache.peek(), cache.size]).toEqual([false, 0, 1, 1, 1]);
  cache.set([], undefined);
  expect([order.total, cache.has(), cache.delete(), order.total]).toEqual([undefined, true, true, 2]);
  clearAllCaches();
  expect(order.total).toBe(3);
});

test('set keeps nothing until it is known whether the member is asynchronous', async () => {
  const cached = memoize((id) => Promise.resolve(id));
  cacheOf(cached).set([1], 'early');
  expect(await cached(1)).toBe(1);
  cacheOf(cached).set([1], 'later');
  await expect(cached(1)).resolves.toBe('later');
});

test('a function memoized twice is read at the outside, and cleared throughout', () => {
  const cached = memoize(memoize(counter()));
  cached();
  cacheOf(cached).set([], 'seeded');
  expect([cached(), cacheOf(cached).delete(), cached()]).toEqual(['seeded', true, 2]);
});

const WAYS = [
  ['delete', (target, name) => cacheOf(target, name).delete()],
  ['clear', (target, name) => cacheOf(target, name).clear()],
  ['clearCaches', clearCaches],
  ['clearAllCaches', clearAllCaches],
];

describe.each(WAYS)('%s', (_, invalidate) => {
  test.each(['method', 'getter', 'deduped'])(
    'detaches the running %s, whose callers still get its result',
    async (name) => {
      const { runs, load } = backend();
      class Api {
        @Memoize method() {
          return load();
        }
        @Memoize get getter() {
          return load();
        }
        @Dedupe deduped() {
          return load();
        }
      }
      const api = new Api();
      const call = () => (name === 'getter' ? api.getter : api[name]());
      const before = call();
      invalidate(api, name);
      const after = call();
      runs[0].resolve('old');
      expect(await before).toBe('old');
      const later = call();
      runs[1].resolve('new');
      expect([await after, await later, runs.length]).toEqual(['new', 'new', 2]);
    },
  );

  test('voids a synchronous run that calls it', () => {
    const next = counter();
    class Restless {
      @Memoize method() {
        return (invalidate(this, 'method'), next());
      }
      @Memoize get getter() {
        return (invalidate(this, 'getter'), next());
      }
    }
    const restless = new Restless();
    expect([restless.method(), restless.method(), restless.getter, restless.getter]).toEqual([1, 2, 3, 4]);
  });
});

test('instances keep their values, and can be cleared, among millions', () => {
  const next = counter();
  class Row {
    @Memoize get id() {
      return next();
    }
  }
  const [kept, cleared] = [new Row(), new Row()];
  expect([kept.id, cleared.id]).toEqual([1, 2]);
  let last;
  for (let i = 0; i < 1_100_000; i++) last = new Row().id;
  clearCaches(cleared);
  expect([kept.id, kept.id, cleared.id]).toEqual([1, 1, last + 1]);
});

test.each([
  [[1], [1, undefined]],
  [[1, undefined, undefined], [1]],
  [[], [undefined]],
  [[{ id: 1 }], [{ id: 1 }, undefined]],
])('delete(%j) also deletes %j, which is an entry of its own', (one, other) => {
  const cached = memoize(counter());
  expect([cached(...one), cached(...other), cached(...other, null)]).toEqual([1, 2, 3]);
  cacheOf(cached).delete(...one);
  expect([cached(...other), cached(...other, null)]).toEqual([4, 3]);
});

test('a promise that is given to set keeps its own context', async () => {
  const [users, gate] = [new AsyncLocalStorage(), deferred()];
  const cached = memoize(async (_id) => 'ran');
  const promise = users.run('Ada', () => gate.promise.then(() => users.getStore()));
  cacheOf(cached).set([1], promise);
  gate.resolve();
  expect([await promise, await cached(1), cacheOf(cached).peek(1)]).toEqual(['Ada', 'Ada', 'Ada']);
});

test.each([
  ['rejects', (gate) => gate.reject(new Error('down'))],
  ['is deleted first', (gate, cache) => (cache.delete(1), gate.resolve('seeded'))],
])('and is not kept if it %s', async (_, end) => {
  const [cached, gate] = [memoize(async (_id) => 'ran'), deferred()];
  cacheOf(cached).set([1], gate.promise);
  end(gate, cacheOf(cached));
  await flush();
  expect(await cached(1)).toBe('ran');
});

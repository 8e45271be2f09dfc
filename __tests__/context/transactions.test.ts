import {
  cacheOf,
  configure,
  dedupe,
  inTransaction,
  Invalidate,
  invalidateTags,
  Memoize,
  memoize,
  uncached,
  watchTransactions,
} from 'memokit';
import { runInRequest } from 'memokit/request';
import { defer, lastValueFrom } from 'rxjs';
import { backend, counter, deferred, flush, thrownBy } from '../support';

afterEach(() => configure({ context: true }));

describe.each([
  ['a transaction', inTransaction],
  ['uncached', uncached],
])('inside %s', (_, inside) => {
  test.each([
    ['an async member', (next) => memoize(async () => next())],
    ['one that returns a promise', (next) => memoize(() => Promise.resolve(next()))],
    ['a tagged one', (next) => memoize(next, { tags: ['row'] })],
    ['one that calls a tagged one', (next) => memoize(memoize(next, { tags: ['row'] }).bind())],
    ['one in request scope', (next) => memoize(async () => next(), { scope: 'request' })],
    [
      'one in cluster scope',
      (next) => memoize(next, { scope: 'cluster', name: `${inside.name}`, ttl: '1h' }),
    ],
    [
      'an Observable',
      (next) =>
        (
          (cached) => () =>
            lastValueFrom(cached())
        )(memoize(() => defer(async () => next()))),
    ],
  ])('%s neither reads nor fills its cache', (_, make) =>
    runInRequest(async () => {
      const read = make(counter());
      const twice = () => inside(async () => (await flush(), [await read(), await read()]));
      expect([await twice(), await read(), await twice(), await read()]).toEqual([[1, 2], 3, [4, 5], 3]);
    }),
  );

  test('a synchronous member without tags, and one with `bypass: false`, stay cached', async () => {
    const [pure, token] = [memoize(counter()), memoize(async () => ({}), { bypass: false })];
    const [first, second] = await inside(async () => [
      [pure(), await token()],
      [pure(), await token()],
    ]);
    expect([first[0], second[0], second[1] === first[1], (await token()) === first[1]]).toEqual([
      1,
      1,
      true,
      true,
    ]);
  });

  test('work that goes on after the end is outside', async () => {
    const cached = memoize(counter(), { tags: ['row'] });
    let later;
    await inside(async () => void (later = flush().then(() => [cached(), cached()])));
    expect(await later).toEqual([1, 1]);
  });

  test('an Observable is inside for each subscription', async () => {
    const cached = memoize(counter(), { tags: ['row'] });
    const source = inside(() => defer(() => flush().then(cached)));
    expect([cached(), await lastValueFrom(source), await lastValueFrom(source), cached()]).toEqual([
      1, 2, 3, 1,
    ]);
  });
});

test.each([memoize, dedupe])('a transaction joins no run, and shares none: %p', async (wrap) => {
  const { runs, load } = backend();
  const cached = wrap(load);
  const calls = [inTransaction(() => cached()), cached(), inTransaction(() => cached()), cached()];
  runs.forEach((run, i) => run.resolve(i));
  expect(await Promise.all(calls)).toEqual([0, 1, 2, 1]);
});

test('inside `uncached` a @Dedupe goes on sharing', async () => {
  const next = counter();
  const shared = dedupe(async () => next());
  expect(await Promise.all([shared(), uncached(() => shared())])).toEqual([1, 1]);
});

class Users {
  next = counter();
  @Memoize({ tags: ['user'] }) async find() {
    return this.next();
  }
  @Invalidate({ tags: ['user'] }) async rename() {}
  @Invalidate({ members: ['find'] }) async renameAll() {}
}

describe.each(['resolve', 'reject'])('when a transaction ends by %s', (ending) => {
  test.each([
    ['a tag', () => invalidateTags('user')],
    ['@Invalidate', (users) => users.rename()],
    ['members', (users) => users.renameAll()],
    ['delete', (users) => cacheOf(users, 'find').delete()],
    ['set', (users) => cacheOf(users, 'find').set([], 'uncommitted')],
    ['refresh', (users) => cacheOf(users, 'find').refresh()],
  ])('%s has acted at once, and acts again for each enclosing one', async (_, invalidate) => {
    const users = new Users();
    const [inner, outer] = [deferred(), deferred()];
    const isCached = () => cacheOf(users, 'find').has();
    await users.find();
    let afterInner;
    const done = inTransaction(async () => {
      afterInner = await inTransaction(async () => (await invalidate(users), inner.promise)).then(
        isCached,
        isCached,
      );
      await outer.promise;
    }).then(isCached, isCached);
    await flush();
    const atOnce = isCached();
    for (const gate of [inner, outer]) {
      await users.find();
      gate[ending]();
      await flush();
    }
    expect([atOnce, afterInner, await done]).toEqual([false, false, false]);
  });
});

test('a memoized method that opens a transaction of its own is cached, and follows what it read there', async () => {
  const users = new Users();
  const report = memoize(() => inTransaction(() => users.find()));
  expect([await report(), await report(), invalidateTags('user'), await report()]).toEqual([
    1,
    1,
    undefined,
    2,
  ]);
});

test('a synchronous transaction gives its result or its error at once', () => {
  const error = new Error('rolled back');
  const fail = () => {
    throw error;
  };
  expect([inTransaction(() => 7), thrownBy(() => inTransaction(fail))]).toEqual([7, error]);
});

describe('watchTransactions', () => {
  class Database {
    async transaction(work) {
      return [this, await work()];
    }
  }

  test.each([
    ['a prototype', () => Database.prototype],
    ['an instance', (db) => db],
  ])('wraps the method of %s once, and can be undone', async (_, targetOf) => {
    const [db, users, { transaction }] = [new Database(), new Users(), Database.prototype];
    const undo = watchTransactions(targetOf(db), 'transaction');
    const wrapper = db.transaction;
    watchTransactions(targetOf(db), 'transaction');
    const read = async () => (await db.transaction(() => users.find()))[1];
    expect([
      db.transaction === wrapper,
      await users.find(),
      await read(),
      (await db.transaction(() => 1))[0],
    ]).toEqual([true, 1, 2, db]);
    undo();
    expect([db.transaction === transaction, Object.keys(db), await read()]).toEqual([true, [], 1]);
  });

  test('bad input is refused with the fix', () => {
    expect(thrownBy(() => watchTransactions(Database, 'transaction')).message).toContain(
      'EntityManager.prototype',
    );
    expect(thrownBy(() => watchTransactions(Object.freeze(new Database()), 'transaction')).message).toContain(
      'inTransaction',
    );
    expect(thrownBy(() => inTransaction(Promise.resolve())).message).toContain('Write inTransaction(() =>');
  });
});

test('without context, what needs it throws, and a synchronous `uncached` works', () => {
  configure({ context: false });
  const work = jest.fn();
  for (const action of [
    () => inTransaction(work),
    () => watchTransactions({ work }, 'work'),
    () => uncached(async () => work()),
    () => uncached(() => Promise.resolve()),
  ])
    expect(thrownBy(action)).toMatchObject({
      code: 'MEMOKIT_NO_CONTEXT',
      message: expect.stringContaining('context: false'),
    });
  const cached = memoize(counter(), { tags: ['row'] });
  expect([cached(), uncached(cached), cached(), work.mock.calls]).toEqual([1, 2, 1, []]);
});

test('a timer that was made in a transaction is outside it once it is started again from outside', async () => {
  const next = counter();
  const read = memoize(async () => next());
  const [results, end] = [[], deferred()];
  let [timer, fired] = [undefined, deferred()];
  await read();
  const transaction = inTransaction(() => {
    timer = setTimeout(() => fired.resolve(read()), 0);
    return end.promise;
  });
  results.push(await fired.promise);
  await flush();
  fired = deferred();
  timer.refresh();
  results.push(await fired.promise);
  end.resolve();
  await transaction;
  expect(results).toEqual([2, 1]);
});

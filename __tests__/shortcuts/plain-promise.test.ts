// An asynchronous member without options makes no run for a miss, once its cache exists. Nothing may show that.
import { AsyncLocalStorage } from 'node:async_hooks';
import { addTags, cacheOf, invalidateTags, memoize } from 'memokit';
import { backend, collectGarbage, counter, flush, takeCodes, unhandledDuring } from '../support';

/** Its first call makes the cache. */
async function warmed(method, options) {
  const find = memoize((...args) => (args[0] === 'warm' ? Promise.resolve() : method(...args)), options);
  await find('warm');
  return find;
}

test.each([[[]], [['a']], [['a', 2]]])('calls with %j share a run and then hit', async (args) => {
  const { runs, load } = backend();
  const find = await warmed(load);
  const calls = [find(...args), find(...args)];
  runs[0].resolve('row');
  expect([...(await Promise.all(calls)), await find(...args)]).toEqual(['row', 'row', 'row']);
  expect(runs.map((run) => run.args)).toEqual([args]);
});

test('a failure is not kept, and is unhandled only for a caller who does not handle it', async () => {
  const { runs, load } = backend();
  const find = await warmed(load);
  const unhandled = await unhandledDuring(async () => {
    find(1).catch(() => {});
    find(2);
    runs.forEach((run, i) => run.reject(i));
  });
  find(1);
  expect([unhandled, runs.length]).toEqual([[1], 3]);
});

test('a method that throws at once, or returns no promise, is treated as on any other call', async () => {
  const model = { price: 1 };
  const price = memoize(() => model.price, { deps: () => [model.price] });
  const find = await warmed((id) => (id ? price() : JSON.parse('{')));
  expect(() => find(0)).toThrow(SyntaxError);
  expect(find(1)).toBe(1);
  model.price = 2;
  expect(find(1)).toBe(2);
});

test.each(['delete', 'clear'])('`%s` keeps a result out, and its caller still gets it', async (how) => {
  const { runs, load } = backend();
  const find = await warmed(load);
  const old = find(1);
  cacheOf(find)[how](1);
  const fresh = find(1);
  runs[1].resolve('new');
  await flush();
  runs[0].resolve('old');
  expect([await old, await fresh, await find(1)]).toEqual(['old', 'new', 'new']);
});

test('tags that come after an await count from the start', async () => {
  const next = counter();
  const find = await warmed(async () => (await 0, addTags('row'), next()));
  const first = find(1);
  invalidateTags('row');
  expect([await first, await find(1), await find(1)]).toEqual([1, 2, 2]);
});

test('an iterator is not kept', async () => {
  const find = await warmed(async () => [1].values());
  expect([[...(await find(1))], [...(await find(1))], takeCodes()]).toEqual([
    [1],
    [1],
    ['MEMOKIT_READ_ONCE'],
  ]);
});

test('`inspect` gives its age, and a cycle through it is broken', async () => {
  jest.useFakeTimers();
  let tries = 0;
  const order = await warmed(async (id) => (await 0, tries++ ? 'done' : order(id)));
  const call = order(1);
  jest.advanceTimersByTime(20);
  expect(cacheOf(order).inspect(1)).toMatchObject({ state: 'running', age: 20 });
  await jest.advanceTimersByTimeAsync(1100);
  expect([await call, takeCodes()]).toEqual(['done', ['MEMOKIT_CYCLE']]);
});

test("the method and the caller keep the application's context", async () => {
  const tenants = new AsyncLocalStorage();
  const find = await warmed(async () => (await 0, tenants.getStore()));
  const seen = await tenants.run('a', async () => [await find(1), tenants.getStore()]);
  expect(seen).toEqual(['a', 'a']);
});

test.each([1, 2])(
  'work that outlives a run of %p callers holds no receiver, and adds no tag',
  async (callers) => {
    let later;
    const find = await warmed(async () => void (later = AsyncLocalStorage.snapshot()));
    const ref = await (async () => {
      const receiver = {};
      await Promise.all(Array.from({ length: callers }, () => find.call(receiver, 1)));
      return new WeakRef(receiver);
    })();
    later(() => addTags('late'));
    await collectGarbage();
    expect([ref.deref(), cacheOf(find).inspect(1).tags]).toEqual([undefined, []]);
  },
);

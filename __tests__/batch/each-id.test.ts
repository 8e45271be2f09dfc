// Each id of a batch gets its own result, whatever happens to the others.
import { batch, cacheOf, invalidateTags, memoize } from 'memokit';
import { backend, counter, deferred, flush, takeReports, unhandledDuring } from '../support';

const row = (id) => `row ${id}`;
const outcomes = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) => value ?? reason.message);

test.each([
  ['sorts its list and answers in that order', (ids) => ids.sort().map(row), 2],
  ['sorts its list and answers in the first order', (ids) => ((rows) => (ids.sort(), rows))(ids.map(row)), 2],
  ['reverses its list', (ids) => ids.reverse().map(row), 5],
  ['empties its list', (ids) => ids.splice(0).map(row), 1],
  ['writes the rows into its list', (ids) => Object.assign(ids, ids.map(row)), 1],
])('a method that %s gives each id its own row', async (_, load, calls) => {
  const method = jest.fn(async (ids) => load(ids));
  const findMany = batch(method);
  expect([await findMany([2, 3, 1]), await findMany([1, 2]), method.mock.calls.length]).toEqual([
    [2, 3, 1].map(row),
    [1, 2].map(row),
    calls,
  ]);
});

test('the extra calls for a reordered list are reported once they add up', async () => {
  const findMany = batch(async (ids) => ids.sort().map(row), { ttl: 0 });
  for (let i = 0; i < 200; i++) await findMany([2, 1]);
  expect(takeReports()).toMatchObject([
    { code: 'MEMOKIT_BATCH', message: expect.stringContaining('Sort a copy') },
  ]);
});

test('promises in the places are awaited each on its own, and no failure among them is kept', async () => {
  const { runs, load } = backend();
  const findMany = batch(async (ids) => ids.map((id) => load(id)));
  const unhandled = await unhandledDuring(async () => {
    const calls = outcomes([1, 2, 3].map((id) => findMany([id])));
    void findMany([4]);
    await flush();
    runs[0].resolve('row 1');
    runs[1].reject(new Error('rejected'));
    runs[2].resolve(new Error('returned'));
    expect(await calls).toEqual([['row 1'], 'rejected', 'returned']);
  });
  expect([unhandled, cacheOf(findMany).peek(1), cacheOf(findMany).size]).toEqual([[], 'row 1', 1]);
});

test.each([{}, { by: ({ id }) => id }])(
  'what those promises call passes its tags on: %p',
  async (options) => {
    const version = memoize(counter(), { tags: ['version'] });
    const findMany = batch(
      async (ids) => ids.map(async (id) => (await flush(), { id, version: version() })),
      options,
    );
    expect([await findMany([1]), invalidateTags('version'), await findMany([1])]).toEqual([
      [{ id: 1, version: 1 }],
      undefined,
      [{ id: 1, version: 2 }],
    ]);
  },
);

test('a list that is refused leaves none of its rejections unhandled', async () => {
  const findMany = batch(async () => [Promise.reject(new Error('down'))]);
  expect(await unhandledDuring(() => expect(findMany([1, 2])).rejects.toThrow('returned 1'))).toEqual([]);
});

describe('an id that comes back in lower case', () => {
  const load = async (ids) => ids.filter((id) => id !== 'none').map((id) => ({ id: id.toLowerCase() }));
  const by = ({ id }) => id;

  test('rejects only the callers whose ids got no rows, and the message names `key`', async () => {
    const findMany = batch(load, { by });
    const message = expect.stringContaining('`key: (id) => String(id).toLowerCase()`');
    expect(await outcomes([['a'], ['B'], ['c', 'a'], ['none']].map((ids) => findMany(ids)))).toEqual([
      [{ id: 'a' }],
      message,
      [{ id: 'c' }, { id: 'a' }],
      message,
    ]);
  });

  test('is not held against an id that has no row', async () => {
    const findMany = batch(load, { by, retryAfter: '1m' });
    await outcomes([findMany(['B', 'none'])]);
    expect(await findMany(['none'])).toEqual([]);
  });

  test('is found with that `key`', async () => {
    const findMany = batch(load, { by, key: (id) => String(id).toLowerCase() });
    expect([await findMany(['a', 'B', 'none']), cacheOf(findMany).has('b')]).toEqual([
      [{ id: 'a' }, { id: 'b' }],
      true,
    ]);
  });

  test('a stray row that rejects nobody is reported, since nothing is kept', async () => {
    const findMany = batch((ids) => load([...ids, 'extra']), { by, name: 'rows' });
    expect([await findMany(['a']), await findMany(['a']), cacheOf(findMany).size]).toEqual([
      [{ id: 'a' }],
      [{ id: 'a' }],
      0,
    ]);
    expect(takeReports()).toMatchObject([
      { message: expect.stringMatching(/^rows: the method returned a row/) },
    ]);
  });
});

describe('with `retryAfter`', () => {
  function loader(options) {
    const [asked, error] = [[], new Error('invalid id')];
    const load = async (ids) => {
      asked.push(ids.join());
      if (ids.includes('bad')) throw error;
      if (ids.includes('slow')) await deferred().promise;
      return ids.map((id) => (id === 'missing' ? new Error('no row') : row(id)));
    };
    return { asked, findMany: batch(load, { retryAfter: '1m', tags: (id) => [`row:${id}`], ...options }) };
  }

  test('a bad id is held against itself alone', async () => {
    const { asked, findMany } = loader();
    const results = [];
    for (const ids of [[1, 2, 'bad'], [1], ['bad'], ['bad'], [2, 'missing'], ['missing']])
      results.push(...(await outcomes([findMany(ids)])));
    expect(results).toEqual(['invalid id', ['row 1'], 'invalid id', 'invalid id', 'no row', 'no row']);
    expect(asked).toEqual(['1,2,bad', '1', 'bad', '2,missing']);
  });

  test('the same ids together are not asked for again, until one of them is invalidated', async () => {
    const { asked, findMany } = loader();
    await outcomes([findMany([1, 'bad'])]);
    expect(await outcomes([findMany(['bad', 1]), findMany([2])])).toEqual(['invalid id', ['row 2']]);
    invalidateTags('row:1');
    await outcomes([findMany([1, 'bad'])]);
    expect(asked).toEqual(['1,bad', '2', '1,bad']);
  });

  test("nor is a batch's timeout held against a good id", async () => {
    jest.useFakeTimers();
    const { findMany } = loader({ timeout: 10 });
    const call = outcomes([findMany([1, 'slow'])]);
    await flush();
    jest.advanceTimersByTime(10);
    expect([await call, await findMany([1])]).toEqual([[expect.stringContaining('`timeout`')], ['row 1']]);
  });
});

test("a hit that waits for its turn's batch hears its signal", async () => {
  jest.useFakeTimers();
  const { runs, load } = backend();
  const findMany = batch(load);
  cacheOf(findMany).set([1], 'row 1');
  const controller = new AbortController();
  const [miss, hit] = [findMany([2]), outcomes([findMany([1], controller.signal)])];
  await flush();
  controller.abort(new Error('left'));
  expect(await hit).toEqual(['left']);
  runs[0].resolve(['row 2']);
  expect(await miss).toEqual(['row 2']);
});

const unreadable = () => {
  throw new Error('unreadable');
};

test.each([
  ['a getter that throws', Object.defineProperty({}, 'signal', { get: unreadable, enumerable: true })],
  ['a proxy that throws', new Proxy({}, { has: unreadable, get: unreadable, ownKeys: unreadable })],
])('%s among the arguments is reported, and each id still gets its row', async (_, options) => {
  const findMany = batch(async (ids) => ids.map(row));
  expect(await findMany([1, 2], options)).toEqual([1, 2].map(row));
  expect(takeReports().map(({ code }) => code)).toContain('MEMOKIT_CALLBACK');
});

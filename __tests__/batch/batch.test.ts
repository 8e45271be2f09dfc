import { AsyncLocalStorage } from 'node:async_hooks';
import {
  Batch,
  batch,
  cacheOf,
  configure,
  describeCaches,
  inTransaction,
  invalidateTags,
  memoize,
} from 'memokit';
import { runInRequest } from 'memokit/request';
import { backend, counter, flush, statsOf, takeCodes, thrownBy, unhandledDuring } from '../support';

afterEach(() => configure({ enabled: true, partition: undefined }));

/** `asked` lists the ids of each call of the method. */
function loader(options, load = (ids) => ids.map((id) => `row ${id}`)) {
  const asked = [];
  return {
    asked,
    findMany: batch(async (ids, ...rest) => (asked.push([...ids]), load(ids, ...rest)), options),
  };
}

test('the calls of one turn merge, and each id is an entry of its own', async () => {
  const asked = [];
  class Users {
    @Batch({ by: (user) => user.id, tags: (id) => [`user:${id}`] })
    async findMany(ids) {
      asked.push(ids);
      return ids
        .filter((id) => id !== 9)
        .toReversed()
        .map((id) => ({ id }));
    }
  }
  const users = new Users();
  const later = Promise.resolve()
    .then(() => undefined)
    .then(() => users.findMany([3]));
  expect(
    await Promise.all([users.findMany([1, 9, 2, 1]), users.findMany([2]), later, users.findMany([])]),
  ).toEqual([[{ id: 1 }, { id: 2 }], [{ id: 2 }], [{ id: 3 }], []]);
  invalidateTags('user:2');
  cacheOf(users, 'findMany').delete(3);
  await users.findMany([1, 2, 3, 9]);
  expect(asked).toEqual([
    [1, 9, 2, 3],
    [2, 3],
  ]);
  expect([cacheOf(users, 'findMany').peek(1), cacheOf(users, 'findMany').peek(9)]).toEqual([[{ id: 1 }], []]);
  expect(statsOf('Users.findMany')).toMatchObject({ hits: 2, misses: 6, joins: 1 });
  expect(describeCaches(Users)).toMatchObject([{ kind: 'batch' }]);
});

test('one id may have several rows, and an id may be composite', async () => {
  const posts = [
    { by: 1, n: 1 },
    { by: 2, n: 2 },
    { by: 1, n: 3 },
  ];
  const { findMany } = loader({ by: ({ by }) => ({ org: 'a', user: by }) }, () => posts);
  expect(
    (
      await findMany([
        { user: 2, org: 'a' },
        { user: 1, org: 'a' },
      ])
    ).map(({ n }) => n),
  ).toEqual([2, 1, 3]);
});

test("without `by` results go by position, and an Error fails only its id's callers", async () => {
  const error = new Error('no such row');
  const { asked, findMany } = loader({}, (ids) =>
    ids.map((id) => (id === 2 ? error : id === 3 ? undefined : id)),
  );
  expect(await Promise.allSettled([findMany([1, 3, 1]), findMany([1, 2])])).toMatchObject([
    { value: [1, undefined, 1] },
    { reason: error },
  ]);
  await findMany([1, 2, 3]).catch(() => {});
  expect(asked).toEqual([[1, 3, 2], [2]]);
});

test('a row may be a proxy that throws on names that it does not have', async () => {
  const refuse = () => {
    throw new Error('no such column');
  };
  const row = new Proxy({ id: 1 }, { has: (target, name) => name in target || refuse() });
  const { asked, findMany } = loader({}, () => [row]);
  expect((await findMany([1]))[0] === row).toBe(true);
  expect((await findMany([1]))[0] === row).toBe(true);
  expect(asked).toEqual([[1]]);
});

test('maxBatch splits a batch, wait lengthens it, and a ttl of 0 only merges', async () => {
  jest.useFakeTimers();
  const { asked, findMany } = loader({ maxBatch: 2, wait: '10ms', ttl: 0 });
  const calls = [findMany([1, 2])];
  await jest.advanceTimersByTimeAsync(9);
  calls.push(findMany([2, 3]));
  await jest.advanceTimersByTimeAsync(1);
  await Promise.all(calls);
  expect([asked, cacheOf(findMany).size]).toEqual([[[1, 2], [3]], 0]);
});

test('calls merge only with the same further arguments, partition, request and transaction', async () => {
  const tenants = new AsyncLocalStorage();
  configure({ partition: () => tenants.getStore() });
  const { asked, findMany } = loader({ scope: 'request' }, (ids, view) =>
    ids.map(() => [tenants.getStore(), view]),
  );
  const inRequest = () =>
    runInRequest(() =>
      Promise.all([
        findMany([1], { full: true }),
        findMany([2], { full: true }),
        findMany([3], { full: false }),
        tenants.run('b', () => findMany([4], { full: true })),
        inTransaction(() => Promise.all([findMany([5], { full: true }), findMany([6], { full: true })])),
        inTransaction(() => findMany([7], { full: true })),
      ]),
    );
  const [[, , third, fourth]] = await Promise.all([
    inRequest(),
    inRequest(),
    findMany([8, 9]),
    findMany([10]),
  ]);
  const groups = [[1, 2], [3], [4], [5, 6], [7]];
  expect(asked).toEqual([...groups, ...groups, [8, 9], [10]]);
  expect([third, fourth]).toEqual([[[undefined, { full: false }]], [['b', { full: true }]]]);
});

test('each caller takes on the tags of its own ids, and all those of what the method calls', async () => {
  const settings = memoize(async () => 1, { tags: ['settings'] });
  const { findMany } = loader({ tags: (id) => [`user:${id}`] }, async (ids) => (await settings(), ids));
  const next = counter();
  const page = memoize(async (id) => (await findMany([id]), next()));
  const read = () => Promise.all([page(1), page(2)]);
  await read();
  invalidateTags('user:2');
  expect(await read()).toEqual([1, 3]);
  invalidateTags('settings');
  expect(await read()).toEqual([4, 5]);
});

test('an id that is invalidated while it gathers is asked for once, and one that is loading is asked for again', async () => {
  const { runs, load } = backend();
  const findMany = batch(load, { tags: (id) => [`user:${id}`] });
  const calls = [findMany([1, 2]), invalidateTags('user:1'), findMany([1])];
  await flush();
  invalidateTags('user:2');
  calls.push(findMany([1, 2]));
  await flush();
  runs.forEach((run, i) => run.resolve(run.args[0].map(() => i)));
  expect([await Promise.all(calls), runs.map(({ args }) => args[0])]).toEqual([
    [[0, 0], undefined, [0], [0, 1]],
    [[1, 2], [2]],
  ]);
});

test('stale ids are refreshed together, and stand in for a failed batch', async () => {
  jest.useFakeTimers();
  const next = counter();
  const { asked, findMany } = loader({ ttl: 10, staleWhileRevalidate: 10, staleIfError: 100 }, (ids) => {
    const round = next();
    return round === 3 ? Promise.reject(new Error('down')) : ids.map(() => round);
  });
  await findMany([1, 2]);
  jest.advanceTimersByTime(10);
  expect(await Promise.all([findMany([1]), findMany([2])])).toEqual([[1], [1]]);
  await flush();
  jest.advanceTimersByTime(50);
  expect([await findMany([1, 2]), asked]).toEqual([[2, 2], Array(3).fill([1, 2])]);
  expect(takeCodes()).toEqual(Array(2).fill('MEMOKIT_REFRESH_FAILED'));
});

test("the method's signal aborts when every caller has left, and an id that nobody needs is not asked for", async () => {
  const { runs, load } = backend();
  const findMany = batch(load);
  const controllers = [1, 2, 3].map(() => new AbortController());
  const calls = Promise.allSettled(controllers.map(({ signal }, id) => findMany([id], signal)));
  controllers[0].abort('early');
  await flush();
  const [ids, signal] = runs[0].args;
  controllers[1].abort('first');
  expect([ids, signal.aborted]).toEqual([[1, 2], false]);
  controllers[2].abort('last');
  expect([signal.aborted, (await calls).map(({ reason }) => reason)]).toEqual([
    true,
    ['early', 'first', 'last'],
  ]);
});

test("hits do not split the next level's batch", async () => {
  const slowly = async (ids) => (await flush(), ids);
  const [authors, teams] = [loader({}, slowly), loader({}, slowly)];
  await authors.findMany([1, 3]);
  await Promise.all([1, 2, 3, 4].map(async (id) => teams.findMany(await authors.findMany([id]))));
  expect([authors.asked, teams.asked.map((ids) => ids.toSorted())]).toEqual([
    [
      [1, 3],
      [2, 4],
    ],
    [[1, 2, 3, 4]],
  ]);
});

test('a method that asks for an id of its own batch is a cycle, and finishes', async () => {
  jest.useFakeTimers();
  const { findMany } = loader({}, async (ids) => (ids.length > 1 && (await findMany([ids[0]])), ids));
  const call = findMany([1, 2]);
  await flush();
  await jest.advanceTimersByTimeAsync(1000);
  expect([await call, takeCodes()]).toEqual([[1, 2], ['MEMOKIT_CYCLE']]);
});

test.each([
  ['in one call', (findMany, parents) => findMany(parents)],
  [
    'one by one',
    (findMany, parents) => Promise.all(parents.map((id) => findMany([id]).then(([row]) => row))),
  ],
  ['through another member', (findMany, parents) => memoize(async () => findMany(parents))()],
])(
  'a tree that loads its parents through itself, %s, takes one call for each level and no wait',
  async (_, load) => {
    jest.useFakeTimers();
    const lists = [];
    const findMany = batch(async (ids) => {
      lists.push(ids.length);
      const parents = await load(
        findMany,
        ids.filter((id) => id > 1).map((id) => id >> 1),
      );
      return ids.map((id) => (id > 1 ? `${parents.shift()}/${id}` : '1'));
    });
    const paths = await findMany(Array.from({ length: 31 }, (_, i) => i + 1));
    expect([paths.at(-1), lists, cacheOf(findMany).size]).toEqual(['1/3/7/15/31', [31, 15, 7, 3, 1], 31]);
    expect(takeCodes()).toEqual(['MEMOKIT_CYCLE']);
  },
);

test('a method that empties its list, and a caller who changes theirs, do no harm', async () => {
  const findMany = batch(
    async (ids, view) =>
      ids
        .splice(0)
        .reverse()
        .map((id) => ({ id, view: view.name })),
    { by: ({ id }) => id },
  );
  const [ids, view] = [[{ n: 1 }, { n: 2 }], { name: 'full' }];
  const call = findMany(ids, view);
  ids.pop().n = ids[0].n = view.name = 9;
  expect(await call).toEqual([1, 2].map((n) => ({ id: { n }, view: 'full' })));
});

test("the method gets its caller's own objects", async () => {
  const seen = [];
  const findMany = batch(async (ids, view) => (seen.push(...ids, view), ids));
  const [id, view] = [{ n: 1 }, { name: 'full' }];
  await findMany([id], view);
  expect([seen[0] === id, seen[1] === view]).toEqual([true, true]);
});

test('the result for an entity that was changed before the batch began is not kept', async () => {
  class Ref {
    constructor(public n) {}
  }
  const findMany = batch(async (refs) => refs.map(({ n }) => `row ${n}`), { key: ({ n }) => n });
  const ref = new Ref(1);
  const call = findMany([ref]);
  ref.n = 2;
  await call;
  expect(await findMany([new Ref(1)])).toEqual(['row 1']);
});

test('when memokit is disabled a call is still one query', async () => {
  configure({ enabled: false });
  const { asked, findMany } = loader();
  expect([await findMany([1, 2]), await findMany([1]), asked]).toEqual([
    ['row 1', 'row 2'],
    ['row 1'],
    [[1, 2], [1]],
  ]);
});

test.each([
  ['a result that is no list', {}, () => undefined, 'must return an array'],
  ['a list of the wrong length', {}, () => [1], 'asked for 2 ids and returned 1'],
  [
    'a row that was not asked for',
    { by: (row) => row },
    () => ['7', 8],
    '`by` gave number, and the ids are string',
  ],
  ['a `by` that throws', { by: (row) => row.id }, () => [{ id: '7' }, null], '`by` threw'],
])('%s rejects, and nothing is kept', async (_, options, load, phrase) => {
  const { findMany } = loader(options, load);
  const unhandled = await unhandledDuring(() =>
    expect(findMany(['7', '8'])).rejects.toMatchObject({
      code: 'MEMOKIT_BATCH',
      message: expect.stringContaining(phrase),
    }),
  );
  expect([unhandled, cacheOf(findMany).size]).toEqual([[], 0]);
});

test('other bad input is refused with the fix', async () => {
  await expect(loader().findMany('7')).rejects.toThrow('pass [id]');
  expect(thrownBy(() => loader({ maxBatchSize: 5 })).message).toContain('Did you mean `maxBatch`?');
  expect(thrownBy(() => loader({ raw: true })).message).toContain('unknown option `raw`');
  const define = () => {
    class Users {
      @Batch() get all() {
        return [];
      }
    }
    return Users;
  };
  expect(thrownBy(define).message).toContain('got a getter');
});

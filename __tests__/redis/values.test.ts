import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import {
  batch,
  cacheOf,
  configure,
  inTransaction,
  invalidateTags,
  memoize,
  propagated,
  verifyHits,
} from 'memokit';
import { instrument } from 'memokit/otel';
import { redisStore } from 'memokit/redis';
import { buildRelease } from '../../scripts/build-release.cjs';
import { collectGarbage, counter, deferred, takeCodes, takeReports, thrownBy } from '../support';
import { Author, graphs, Money, outline } from '../values/graphs';
import { until } from './fleet';
import { cluster, useRedis } from './use-redis';

const redis = useRedis();
const shared = (method, options) => memoize(method, cluster(options));

/** The release keeps its state apart from today's, so both can use one Redis from this process. That is reported. */
async function withRelease(use) {
  const dist = buildRelease();
  const [core, { redisStore }] = await Promise.all([import(`${dist}/index.js`), import(`${dist}/redis.js`)]);
  expect(takeCodes().filter((code) => code !== 'MEMOKIT_TWO_VERSIONS')).toEqual([]);
  const [store, codes] = [redisStore(redis.client, { timeout: '5s' }), []];
  core.configure({ store, onError: ({ code }) => codes.push(code) });
  try {
    return await use(core, codes);
  } finally {
    await store.close();
  }
}

afterEach(() => configure({ partition: undefined }));

test('graphs of registered classes come back from the store equal', async () => {
  await fc.assert(
    fc.asyncProperty(graphs, async (graph) => {
      const cached = shared(async () => graph);
      const [miss, hit] = [await cached(), await cached()];
      expect([hit === miss, outline(hit).lines]).toEqual([false, outline(graph).lines]);
    }),
    { seed: 9, numRuns: 200 },
  );
});

test.each([
  ['an unregistered name', '[["Class",1],[2,3,4],"Object",[],{}]'],
  ['an inherited name', '[["Class",1],[2,3,4],"constructor",[],{}]'],
  ['__proto__ among the fields', '[["Class",1],[2,3,4],"Author",[],{"__proto__":5},{"polluted":2}]'],
  ['__proto__ in an object without a prototype', '[["null","__proto__",1],{"polluted":2},1]'],
  ['fields for a class that decodes', '[["Class",1],[2,3,4],"Money",[],{}]'],
])('stored data with %s is a miss, and changes no prototype', async (_, value) => {
  const cached = shared(counter());
  await cached();
  const [key] = await redis.client.keys('*:entry:*');
  await redis.client.set(key, (await redis.client.get(key)).replace(/\n\n.*/, `\n\n${value}`), 'KEEPTTL');
  expect([await cached(), takeCodes(), new Author().polluted]).toEqual([
    2,
    ['MEMOKIT_ENTRY_UNREADABLE'],
    undefined,
  ]);
});

test('the fixture of registered classes opens whole, and is a miss to the release', async () => {
  const { markers, entries } = JSON.parse(readFileSync(`${__dirname}/fixtures/v1-classes.json`, 'utf8'));
  await redis.client.zadd(
    'memokit:v1:{memokit}:markers',
    ...Object.entries(markers).flatMap(([name, score]) => [score, name]),
  );
  for (const [key, text] of Object.entries(entries)) await redis.client.set(key, text, 'PX', 3_000_000);
  const options = cluster({ name: 'classes', ttl: '1h' });
  const author = await memoize(async () => 'computed', options)();
  expect([
    author instanceof Author,
    author.self === author,
    author.fee instanceof Money,
    author.fee.cents,
  ]).toEqual([true, true, true, 5]);
  configure({ partition: () => 'acme' });
  expect(await memoize(async () => 'computed', { ...options, version: 2 })({ a: 'asc', b: 'desc' })).toBe(
    'sorted',
  );
  expect(await withRelease(({ memoize }) => memoize(async () => 'computed', options)())).toBe('computed');
});

test("the release's entries open, follow today's deletions, and are not served for a sort that they cannot tell apart", async () => {
  const options = cluster();
  const sort = { a: 'ASC', b: 'DESC' };
  await withRelease(({ memoize }) =>
    Promise.all([[1, undefined], [sort]].map((args) => memoize(async () => 'released', options)(...args))),
  );
  const cached = memoize(counter(), options);
  expect([await cached(1, undefined), await cached(sort), await cached({ b: 'DESC', a: 'ASC' })]).toEqual([
    'released',
    1,
    2,
  ]);
  cacheOf(cached).delete(1);
  await withRelease(
    ({ cacheOf, memoize, propagated }) => (cacheOf(memoize(String, options)).delete(sort), propagated()),
  );
  expect([await cached(1, undefined), await cached(sort)]).toEqual([3, 4]);
});

test('versions and partitions are apart in the store, and a deletion reaches them all', async () => {
  let tenant;
  configure({ partition: () => tenant });
  const [count, options] = [counter(), cluster()];
  const members = [undefined, 'v2'].map((version) =>
    memoize(async (_id) => count(), { ...options, version }),
  );
  const readAll = async () => {
    const values = [];
    for (tenant of ['a', 'b']) for (const member of members) values.push(await member(1));
    return values;
  };
  expect([await readAll(), await readAll()]).toEqual([
    [1, 2, 3, 4],
    [1, 2, 3, 4],
  ]);
  cacheOf(members[0]).delete(1);
  expect(await readAll()).toEqual([5, 6, 7, 8]);
  cacheOf(members[1]).set([1], 'seeded');
  expect(await readAll()).toEqual([5, 6, 9, 'seeded']);
});

test('a `ttl` function is asked once, and its answer is honoured', async () => {
  const ttl = jest.fn().mockReturnValueOnce('1m').mockReturnValue(1);
  const cached = shared(counter(), { ttl });
  await cached();
  await redis.client.pexpire(...(await redis.client.keys('*:entry:*')), 1000);
  expect([await cached(), ttl.mock.calls.length]).toEqual([1, 1]);
});

test('the end of a transaction waits for the store', async () => {
  const clock = () => redis.client.zscore('memokit:v1:{memokit}:markers', '"row"');
  const first = await inTransaction(async () => (invalidateTags('row'), await propagated(), clock()));
  expect(Number(await clock())).toBe(Number(first) + 1);
});

test('retryAfter and isTransient work behind the store', async () => {
  const load = jest.fn().mockResolvedValueOnce('old').mockRejectedValueOnce('down').mockRejectedValue('gone');
  const options = { ttl: 1, staleIfError: '1m', retryAfter: '1m', isTransient: (error) => error === 'down' };
  const cached = shared(load, options);
  await until(async () => (await cached(), load.mock.calls.length === 2));
  expect([await cached(), load.mock.calls.length, takeCodes()]).toEqual([
    'old',
    2,
    ['MEMOKIT_REFRESH_FAILED'],
  ]);
  await expect(cacheOf(cached).refresh()).rejects.toBe('gone');
  load.mockRejectedValue('down');
  await expect(cached()).rejects.toBe('down');
});

test('verifyHits checks a hit from the store', async () => {
  const stop = verifyHits({ rate: 1 });
  const cached = shared(counter());
  const reports = [];
  expect([await cached(), await cached()]).toEqual([1, 1]);
  await until(() => reports.push(...takeCodes()));
  stop();
  expect(reports).toEqual(['MEMOKIT_MISMATCH']);
});

test('a store with only the required members works, for layers and batches too', async () => {
  const required = [
    'digest',
    'serialize',
    'deserialize',
    'renew',
    'write',
    'invalidate',
    'ping',
    'sync',
    'watch',
    'close',
  ];
  const store = Object.fromEntries(required.map((name) => [name, (...args) => redis.store[name](...args)]));
  const read = ({ id, tags, maxAge, seize }) => redis.store.read({ id, tags, maxAge, seize });
  configure({ store: { ...store, read, timeout: 5000 } });
  const load = jest.fn(async (ids) => ids);
  const findMany = batch(load, cluster({ tags: (id) => [`row:${id}`] }));
  const page = shared(() => findMany([1, 2]));
  expect([await page(), await page(), invalidateTags('row:2'), await page()]).toEqual([
    [1, 2],
    [1, 2],
    undefined,
    [1, 2],
  ]);
  expect(load.mock.calls).toEqual([[[1, 2]], [[2]]]);
});

test('neither the store nor an entry keeps the request alive in which it was first used', async () => {
  const requests = new AsyncLocalStorage();
  const cached = shared(async () => true, { local: true, tags: ['row'] });
  await redis.store.close();
  const ref = await (async (request) => {
    await requests.run(request, async () => {
      configure({ store: (redis.store = redisStore(redis.client, { timeout: '5s' })) });
      invalidateTags('other');
      await cached();
    });
    return new WeakRef(request);
  })({});
  // The client holds on to its latest command.
  await redis.client.ping();
  await collectGarbage();
  expect([ref.deref(), cacheOf(cached).has()]).toEqual([undefined, true]);
});

test('a lazy client is left for the application to connect', async () => {
  const client = redis.client.duplicate({ lazyConnect: true });
  const store = redisStore(client, { timeout: '5s' });
  configure({ store });
  await collectGarbage();
  await client.connect();
  await until(async () => (await redis.client.pubsub('CHANNELS', '*:invalidations')).length);
  await store.close();
  client.disconnect();
  expect(takeReports()).toEqual([]);
});

test("OpenTelemetry gets the store's state", async () => {
  const [collect, observed] = [deferred(), {}];
  const named = (name) => name;
  const meter = {
    createObservableCounter: named,
    createObservableGauge: named,
    createHistogram: named,
    addBatchObservableCallback: collect.resolve,
    removeBatchObservableCallback() {},
  };
  instrument({ meterProvider: { getMeter: () => meter } })();
  (await collect.promise)({ observe: (name, value) => (observed[name] = value) });
  expect(observed['memokit.store.up']).toBe(1);
});

test.each([
  ['a pool', async () => (await import('redis')).createClientPool(), 'createClient()'],
  [
    'a Sentinel client of node-redis 5',
    async () => (await import('redis5')).createSentinel({ name: 'main', sentinelRootNodes: [] }),
    'Use node-redis 6',
  ],
  ['node-redis 4', async () => (await import('redis4')).createClient(), 'npm install redis@5'],
])('%s is refused with the reason', async (_, create, phrase) => {
  const client = await create();
  expect(thrownBy(() => redisStore(client)).message).toContain(phrase);
});

test.each([null, undefined])(
  'a codec that was written for entities does not make one of %p',
  async (nothing) => {
    const load = jest.fn(async () => nothing);
    const cached = shared(load, {
      codec: { encode: (author) => ({ ...author }), decode: (fields) => Object.assign(new Author(), fields) },
    });
    expect([await cached(), await cached(), load.mock.calls.length]).toEqual([nothing, nothing, 1]);
  },
);

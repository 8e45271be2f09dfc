import { Test } from '@nestjs/testing';
import { cacheOf, configure, invalidateTags, memoize, propagated } from 'memokit';
import { MemokitModule } from 'memokit/nestjs';
import { redisStore } from 'memokit/redis';
import { counter, deferred, flush, statsOf, takeCodes, takeReports, thrownBy } from '../support';
import { until } from './fleet';
import { useRedis } from './use-redis';

const redis = useRedis();
const next = counter();
const shared = (method, options) =>
  memoize(method, { scope: 'cluster', name: `member ${next()}`, ttl: '1m', local: false, ...options });

test('a hit has the types that a miss has', async () => {
  const value = {
    date: new Date(5),
    map: new Map([[{ a: 1 }, new Set([1n])]]),
    buffer: Buffer.from('pooled'),
    empty: Buffer.alloc(0),
    view: new Uint16Array([1, 2, 3]).subarray(1),
    missing: undefined,
    numbers: [NaN, -0, Infinity],
    text: '\ud800\n\n</script>',
    pattern: /a/g,
  };
  value.self = value;
  const method = jest.fn(async (id) => (id ? value : undefined));
  const cached = shared(method, { name: 'types' });
  await Promise.all([cached(1), cached(0)]);
  const hit = await cached(1);
  expect(hit).toStrictEqual(value);
  expect([
    hit === value,
    hit.self === hit,
    Buffer.isBuffer(hit.buffer),
    hit.view.buffer.byteLength,
    await cached(0),
  ]).toEqual([false, true, true, 4, undefined]);
  expect([method.mock.calls.length, statsOf('types')]).toMatchObject([2, { hits: 2, misses: 2 }]);
});

class Money {
  constructor(cents) {
    this.cents = cents;
  }
}

test.each([
  ['instance of Money', { price: new Money(1) }],
  ['instance of Prices', new (class Prices extends Map {})()],
  ['array with properties', Object.assign([1], { total: 1 })],
  ['Map with properties', Object.assign(new Map(), { total: 1 })],
  ['function', { run() {} }],
  ['symbolic keys', { [Symbol('a')]: 1 }],
  ['`maxValueBytes` is 1048576', 'x'.repeat(2 ** 20)],
])(
  'a value that would not survive is returned, reported and kept in memory only: %s',
  async (reason, value) => {
    const cached = shared(async () => value, { local: true });
    expect([
      (await cached()) === value,
      cacheOf(cached).has(),
      await redis.client.keys('*:{memokit}:[el]*'),
    ]).toEqual([true, true, []]);
    expect(takeReports()).toMatchObject([
      { code: 'MEMOKIT_VALUE_NOT_STORABLE', message: expect.stringContaining(reason) },
    ]);
  },
);

test('a codec maps a class instance, and one that cannot decode makes a miss', async () => {
  const decode = jest.fn((cents) => new Money(cents));
  const count = counter();
  const cached = shared(async () => new Money(count()), {
    codec: { encode: (money) => money.cents, decode },
  });
  await cached();
  expect(await cached()).toStrictEqual(new Money(1));
  decode.mockImplementation(() => {
    throw new Error('changed');
  });
  expect([await cached(), takeCodes()]).toEqual([new Money(2), ['MEMOKIT_ENTRY_UNREADABLE']]);
});

test('names and arguments stay data, arguments stay secret, and all but the markers expire', async () => {
  const odd = ['a', 'a:b', '*', '{a}', '"', 'a" "b', '😀', '\ud800', '\ud801'];
  const members = odd.map((name) =>
    shared(async (arg) => [odd.indexOf(name), arg.length, arg.charCodeAt(6)], { name }),
  );
  const readAll = () => Promise.all(members.flatMap((member) => odd.map((arg) => member(`secret${arg}`))));
  expect(await readAll()).toEqual(await readAll());
  const keys = await redis.client.keys('*');
  expect(keys).toHaveLength(odd.length ** 2 + 1);
  for (const key of keys.filter((name) => name !== 'memokit:v1:{memokit}:markers')) {
    expect(key).toMatch(/^memokit:v1:\{memokit\}:entry:[0-9a-f]{64}$/);
    expect(await redis.client.get(key)).not.toContain('secret');
    expect(await redis.client.pttl(key)).toBeGreaterThan(0);
  }
});

test("a copy keeps its remaining life, and is judged by today's ttl and tags", async () => {
  const count = counter();
  const version = (options) => shared(async () => count(), { name: 'deployed', ...options });
  await version({})();
  const [key] = await redis.client.keys('*:entry:*');
  await redis.client.pexpire(key, 20_000);
  const copying = version({ local: true });
  expect([await copying(), cacheOf(copying).has()]).toEqual([1, true]);
  const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 20_000);
  await until(
    async () => (
      await shared(count, { name: 'probe', local: true })(),
      cacheOf(shared(count, { name: 'probe', local: true })).has()
    ),
  );
  expect(cacheOf(copying).has()).toBe(false);
  now.mockRestore();

  for (const today of [{ ttl: '30s' }, { tags: ['new'] }, { resultTags: () => ['newer'] }]) {
    await redis.client.pexpire(key, 1e9);
    const stored = await version({})();
    if (today.ttl) await redis.client.pexpire(key, 20_000);
    expect(await version(today)()).toBeGreaterThan(stored);
    cacheOf(copying).clear();
  }
});

test('an argument that the caller reuses at once reaches the method as it was', async () => {
  const cached = shared(async (query) => query.page.number);
  const query = { page: { number: 0 } };
  const pages = [1, 2, 3].map((number) => cached((Object.assign(query.page, { number }), query)));
  expect([await Promise.all(pages), await cached({ page: { number: 1 } })]).toEqual([[1, 2, 3], 1]);
});

/** Returns a way to get the arguments of each command from now on. Heartbeats, which name the channel, are left out. */
function recordCommands() {
  const { calls } = jest.spyOn(redis.client, 'sendCommand').mock;
  return () =>
    calls.map(([{ args }]) => args).filter((args) => !args.some((arg) => /invalidations/.test(arg)));
}

test('a Redis hit is one command, also with result tags', async () => {
  const cached = shared(async () => 1, { tags: ['a', 'b', 'c'], resultTags: () => ['d', 'e'] });
  await cached();
  const sent = recordCommands();
  await cached();
  expect(sent()).toHaveLength(1);
});

test('requests that come in together share a script, once one is under way', async () => {
  const cached = shared(async (id) => id);
  const ids = Array.from({ length: 20 }, (_, id) => id);
  for (const id of ids) await cached(id);
  const sent = recordCommands();
  expect(await Promise.all(ids.map((id) => flush().then(() => cached(id))))).toEqual(ids);
  expect(sent()).toHaveLength(2);
});

describe('over several rounds of the event loop', () => {
  /** Calls `action` in each of `count` rounds that take `ms`, and gives the number of commands in each script sent. */
  async function scriptsIn(count, ms, action) {
    const sent = recordCommands();
    let now = Math.ceil(performance.now());
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => now);
    for (let round = 0; round < count; round++, now += ms) {
      action(round);
      await flush();
    }
    clock.mockRestore();
    return sent().map((args) => args.filter((arg) => /:entry:/.test(arg)).length);
  }

  test.each([
    ['share a script for up to 3 ms while the process is busy', 0.5, [7, 7]],
    ['go out once it is idle', 0, [2, 2, 2, 2, 2, 2, 2]],
  ])('reads %s', async (_, ms, scripts) => {
    const cached = shared(async (id) => id);
    const ids = Array.from({ length: 14 }, (_, id) => id);
    await Promise.all(ids.map((id) => cached(id)));
    await Promise.all(ids.map((id) => cached(id)));
    const calls = [];
    expect(await scriptsIn(ids.length, ms, (id) => calls.push(cached(id)))).toEqual(scripts);
    expect(await Promise.all(calls)).toEqual(ids);
  });

  test('writes do not wait for a busy process', async () => {
    const run = deferred();
    const method = jest.fn((id) => run.promise.then(() => id));
    const cached = shared(method);
    const calls = [cached(1), cached(2)];
    await until(() => method.mock.calls.length === 2);
    expect(await scriptsIn(3, 0.5, () => run.resolve())).toEqual([2]);
    expect(await Promise.all(calls)).toEqual([1, 2]);
  });
});

test('markers are bounded, and one that is forgotten leaves its entry invalid', async () => {
  const cached = shared(counter(), { tags: ['early'] });
  await cached();
  invalidateTags('early');
  await propagated();
  for (let i = 0; i < 101_000; i++) invalidateTags(`${i}`);
  await propagated();
  expect([await redis.client.zcard('memokit:v1:{memokit}:markers'), await cached(), await cached()]).toEqual([
    100_003, 2, 2,
  ]);
  expect(takeReports()).toMatchObject([{ message: expect.stringContaining('`maxMarkers`') }]);
});

test('a waiter takes the lease after 30 s', async () => {
  const read = jest.spyOn(redis.store, 'read');
  await shared(counter(), { name: 'stuck' })();
  const [[request]] = read.mock.calls;
  await redis.client.del(...(await redis.client.keys('*:entry:*')));
  await redis.store.read(request);
  await redis.client.persist(...(await redis.client.keys('*:lease:*')));
  const call = shared(() => 'mine', { name: 'stuck' })();
  await until(() => read.mock.calls.length > 4);
  jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 30_000);
  expect(await call).toBe('mine');
});

test('a hung Redis delays one call by the timeout, and later calls not at all', async () => {
  await redis.store.close();
  configure({ store: (redis.store = redisStore(redis.client)) });
  const cached = shared(counter());
  await cached(0);
  redis.server.pause();
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  try {
    const first = cached(1);
    await jest.advanceTimersByTimeAsync(250);
    expect([await first, await cached(2), takeCodes()]).toEqual([2, 3, ['MEMOKIT_STORE']]);
  } finally {
    redis.server.resume();
  }
});

test('MemokitModule configures a store, and closes it on shutdown', async () => {
  const store = redisStore(redis.client, { prefix: 'nest', timeout: '5s' });
  const app = await Test.createTestingModule({
    imports: [MemokitModule.forRootAsync({ useFactory: async () => ({ store }) })],
  }).compile();
  await shared(counter())();
  await app.close();
  expect([(await redis.client.keys('nest:*:entry:*')).length, await redis.client.ping()]).toEqual([
    1,
    'PONG',
  ]);
  await expect(store.ping()).rejects.toThrow('closed');
});

test.each([
  [[undefined], 'npm install ioredis'],
  [['redis://user:password@host'], 'got a string.'],
  [[Promise.resolve()], 'got a promise'],
  [[undefined, { prefix: '{a}' }], 'without braces'],
  [[undefined, { timeout: '250' }], 'ambiguous'],
])('redisStore refuses bad input: %#', (args, phrase) => {
  const error = thrownBy(() => (args[1] ? redisStore(redis.client, args[1]) : redisStore(args[0])));
  expect(error).toMatchObject({ code: 'MEMOKIT_INVALID_OPTION', message: expect.stringContaining(phrase) });
});

test.each([
  [24, []],
  [25, ['ended']],
])('a lease that ends after %i ms tells those who listen %j', async (age, words) => {
  const [heard, listener] = [[], redis.client.duplicate()];
  let now = Math.ceil(performance.now());
  const clock = jest.spyOn(performance, 'now').mockImplementation(() => now);
  try {
    await listener.on('pmessage', (_pattern, _channel, word) => heard.push(word)).psubscribe('*:lease:*');
    await shared(async () => (now += age))();
    // The answer comes after every earlier message.
    await listener.ping();
    expect(heard).toEqual(words);
  } finally {
    clock.mockRestore();
    listener.disconnect();
  }
});

test('copies in memory outlast the markers that this process forgets, and `dispose` hears of a deletion elsewhere', async () => {
  const dispose = jest.fn();
  const cached = shared(async (id) => id, { local: true, dispose });
  await cached(1);
  const [key] = await redis.client.keys('*:entry:*');
  await cached(2);
  cacheOf(cached).delete(3);
  for (let i = 0; i < 40_000; i++) invalidateTags(`other:${i}`);
  await propagated();
  const elsewhere = redisStore(redis.client);
  await elsewhere.invalidate([`memokit:key:${key.split(':').at(-1)}`]);
  await elsewhere.close();
  await until(() => dispose.mock.calls.length);
  await until(() => cacheOf(cached).has(2));
  expect(dispose.mock.calls).toEqual([[1, 'invalidated']]);
});

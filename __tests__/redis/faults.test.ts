import { setTimeout as sleep } from 'node:timers/promises';
import { clients } from '../support/redis-clients.cjs';
import { Fleet, until, untilDropped } from './fleet';

let fleet;
beforeEach(() => (fleet = new Fleet()).start());
afterEach(() => fleet.stop());

/** The time that the design gives an invalidation to reach another process. */
const theBoundPasses = () => sleep(2000);
const isPropagated = (process) =>
  process('propagated').then(
    () => true,
    () => false,
  );

async function expectSharedAgain(a, b) {
  await until(() => isPropagated(a));
  let key = 100;
  await until(async () => {
    const runs = fleet.runs.length;
    await a('find', ++key);
    await b('find', key);
    return fleet.runs.length === runs + 1 && (await a('cache', 'has', key)) && (await b('cache', 'has', key));
  });
}

test('Redis absent at start-up: calls run, and sharing begins when it comes', async () => {
  await fleet.redis.kill();
  const all = await fleet.spawnAll(...Array(4).fill({ connects: false }));
  for (const process of all)
    expect([await process('findMany', 1, 3), await process('reports')]).toEqual([
      ['old', 'old', 'old'],
      ['MEMOKIT_STORE'],
    ]);
  expect(fleet.runs).toHaveLength(4);
  await fleet.redis.launch();
  await expectSharedAgain(all[0], all[1]);
  await expectSharedAgain(all[2], all[3]);
});

test.each([
  ['killed and restarted empty', () => fleet.redis.kill(), () => fleet.redis.launch()],
  ['paused', () => fleet.redis.pause(), () => fleet.redis.resume()],
  [
    'out of memory',
    () => fleet.redis.configure({ maxmemory: 1 }),
    () => fleet.redis.configure({ maxmemory: 0 }),
  ],
  [
    'short of replicas',
    () => fleet.redis.configure({ 'min-replicas-to-write': 1 }),
    () => fleet.redis.configure({ 'min-replicas-to-write': 0 }),
  ],
])('Redis %s: no call fails, and an invalidation made meanwhile holds', async (_, breakIt, mendIt) => {
  const [writer, ...readers] = await fleet.spawnAll({}, {}, {}, {});
  await fleet.warm(writer, ...readers);
  await breakIt();
  fleet.truth = 'new';
  expect([await writer('write', 'id:1'), await writer('find', 1)]).toEqual(['written', 'new']);
  expect(await writer('reports')).toContain('MEMOKIT_STORE');
  await expect(writer('propagated')).rejects.toMatchObject({ code: 'MEMOKIT_STORE' });
  await theBoundPasses();
  for (const reader of readers) expect(await reader('find', 1)).toBe('new');
  await mendIt();
  await expectSharedAgain(writer, readers[0]);
  for (const process of [writer, ...readers]) expect(await process('find', 1)).toBe('new');
});

test.each([1, 10_001])(
  'a process that was cut off sends its %p invalidations before it reads again',
  async (count) => {
    const [writer, reader] = await fleet.spawnAll({}, {});
    await fleet.warm(writer, reader);
    await reader('find', 2);
    writer.proxy.partition(true);
    fleet.truth = 'new';
    await writer('write', 'id:1');
    await writer(
      'invalidate',
      Array.from({ length: count - 1 }, (_, i) => `other:${i}`),
    );
    writer.proxy.partition(false);
    await until(async () => {
      expect(await writer('find', 1)).toBe('new');
      return writer('cache', 'has', 1);
    });
    await until(async () => (await reader('find', 1)) === 'new', 2000);
    // Past the bound they became one invalidation of everything.
    expect(await reader('find', 2)).toBe(count === 1 ? 'old' : 'new');
  },
);

test.each([
  ['flushed', () => fleet.redis.command('FLUSHALL')],
  ['without its markers', () => fleet.redis.command('DEL', 'memokit:v1:{memokit}:markers')],
  ['without its scripts', () => fleet.redis.command('SCRIPT', 'FLUSH')],
])('Redis %s brings back neither an entry nor a run from before an invalidation', async (_, lose) => {
  const [runner, writer] = await fleet.spawnAll({}, { options: { local: false } });
  await writer('find', 2);
  const run = await fleet.hold(runner);
  fleet.truth = 'new';
  await writer('write', 'value:old');
  await lose();
  run.finish();
  expect([
    await run.result,
    await writer('find', 1),
    await writer('find', 2),
    await writer('reports'),
  ]).toEqual(['old', 'new', 'new', []]);
});

test('Redis restarted from an old snapshot is found out by a process that saw more', async () => {
  const process = await fleet.spawn({ options: { local: false } });
  await process('find', 1);
  await fleet.redis.command('SAVE');
  fleet.truth = 'new';
  await process('write', 'id:1');
  await fleet.redis.kill();
  await process('find', 1);
  await fleet.redis.launch();
  await process('invalidate', ['unrelated']);
  await until(() => isPropagated(process));
  expect(await process('find', 1)).toBe('new');
});

test('Redis evicting under maxmemory serves nothing invalidated', async () => {
  const [reader, writer] = await fleet.spawnAll({ options: { local: false } }, {});
  const used = Number(/used_memory:(\d+)/.exec(await fleet.redis.command('INFO', 'memory'))[1]);
  await fleet.redis.configure({ 'maxmemory-policy': 'allkeys-random', maxmemory: used + 600_000 });
  for (let round = 0; round < 30; round++) {
    fleet.truth = `v${round}`;
    await writer('invalidate', ['id:1', 'id:2', 'id:3']);
    await until(() => isPropagated(writer));
    for (let i = 0; i < 4; i++) await fleet.redis.command('SET', `filler:${round}:${i}`, 'x'.repeat(30_000));
    for (const id of [1, 2, 3, 1, 2, 3]) expect(await reader('find', id)).toBe(fleet.truth);
  }
  expect(await fleet.redis.command('INFO', 'stats')).toMatch(/evicted_keys:[1-9]/);
});

describe.each(Object.keys(clients))('with %s', (client) => {
  test.each(['cutSubscription', 'silenceSubscription'])(
    'after %s memory is dropped, and then used again',
    async (fault) => {
      const [reader, writer] = await fleet.spawnAll({ client }, {});
      await fleet.warm(reader);
      reader.proxy[fault]();
      fleet.truth = 'new';
      await writer('write', 'id:1');
      await untilDropped(reader);
      expect(await reader('find', 1)).toBe('new');
      await fleet.warm(reader);
      expect(await reader('find', 1)).toBe('new');
    },
  );
});

test('a process that was paused does not trust its memory when it wakes', async () => {
  const [reader, writer] = await fleet.spawnAll({}, {});
  await fleet.warm(reader);
  reader.child.kill('SIGSTOP');
  reader.proxy.silenceSubscription();
  fleet.truth = 'new';
  await writer('write', 'id:1');
  await theBoundPasses();
  const call = reader('find', 1);
  reader.child.kill('SIGCONT');
  expect(await call).toBe('new');
});

test('a process that is cut off stops using the tagged memory of every scope, and what is built on it', async () => {
  const [reader, writer] = await fleet.spawnAll({ innerIsLocal: true }, {});
  await fleet.warm(reader);
  const read = async () => [await reader('page', 1), await reader('findLocally', 1)];
  expect(await read()).toEqual(['old', 'old']);
  reader.proxy.partition(true);
  fleet.truth = 'new';
  await writer('write', 'id:1');
  await theBoundPasses();
  expect(await read()).toEqual(['new', 'new']);
});

test("a killed holder's lease passes on within 5 s", async () => {
  const [holder, waiter] = await fleet.spawnAll({}, { options: { timeout: '5s' } });
  await fleet.hold(holder);
  holder.child.kill('SIGKILL');
  expect([await waiter('find', 1), fleet.runs.length]).toEqual(['old', 2]);
});

test.each([
  ['garbage', () => ['garbage', 'PX', 60_000]],
  ['an unknown format', (text) => [`v2 ${text}`, 'KEEPTTL']],
  ['a cut-off value', (text) => [text.slice(0, -3), 'KEEPTTL']],
  ['damaged tags', (text) => [text.replace('"id:1"', '"id:1'), 'KEEPTTL']],
  ['no expiry', (text) => [text]],
  ['another type', undefined],
])('an entry with %s is a reported miss, and is replaced', async (_, damage) => {
  const process = await fleet.spawn({ options: { local: false } });
  await process('find', 1);
  const [key] = await fleet.redis.command('KEYS', '*:entry:*');
  if (damage) await fleet.redis.command('SET', key, ...damage(await fleet.redis.command('GET', key)));
  else
    await fleet.redis.command('EVAL', "redis.call('DEL', KEYS[1]) redis.call('LPUSH', KEYS[1], 1)", 1, key);
  fleet.truth = 'new';
  expect([await process('find', 1), await process('find', 1), fleet.runs.length]).toEqual(['new', 'new', 2]);
  expect(await process('reports')).toEqual(['MEMOKIT_ENTRY_UNREADABLE']);
});

// Invalidations that could be lost, repeated, or heard too late.
import { setTimeout as sleep } from 'node:timers/promises';
import { buildRelease } from '../../scripts/build-release.cjs';
import { clients } from '../support/redis-clients.cjs';
import { Fleet, isUp, until, untilDropped } from './fleet';

let fleet;
beforeEach(() => (fleet = new Fleet()).start());
afterEach(() => fleet.stop());

const MARKERS = 'memokit:v1:{memokit}:markers';
const strict = { options: { local: false } };
const range = (length) => Array.from({ length }, (_, i) => i);

test.each([false, true])(
  'a value is not stored if it was built from memory that had yet to hear, with a local inner: %p',
  async (innerIsLocal) => {
    const [writer, late, reader] = await fleet.spawnAll({ innerIsLocal }, { innerIsLocal }, { innerIsLocal });
    await fleet.warm(late);
    await late('findLocally', 1);
    late.proxy.messageDelay = 300;
    fleet.truth = 'new';
    await writer('write', 'id:1');
    expect([await late('page', 1), await reader('page', 1), await writer('page', 1)]).toEqual([
      'old',
      'new',
      'new',
    ]);
  },
);

test("a page in Redis carries its inner tags, and not the inner member's deletions", async () => {
  const [first, second] = await fleet.spawnAll({}, strict);
  await first('page', 1);
  fleet.truth = 'new';
  await first('cache', 'delete', 1);
  await first('propagated');
  expect(await second('page', 1)).toBe('old');
  await first('write', 'value:old');
  await until(async () => (await second('page', 1)) === 'new', 2000);
});

test('a refresh replaces the value in every process', async () => {
  const [refresher, reader] = await fleet.spawnAll({}, {});
  await fleet.warm(refresher, reader);
  fleet.truth = 'new';
  const refresh = await fleet.hold(refresher, 'cache', 'refresh');
  expect([await refresher('find', 1), await reader('find', 1)]).toEqual(['old', 'old']);
  refresh.finish();
  expect(await refresh.result).toBe('new');
  await until(async () => (await reader('find', 1)) === 'new', 2000);
  expect(fleet.runs).toHaveLength(2);
});

test('a refresh that another has overtaken leaves no copy in its own process either', async () => {
  const [first, second] = await fleet.spawnAll({}, {});
  await fleet.warm(first, second);
  const overtaken = await fleet.hold(first, 'cache', 'refresh');
  fleet.truth = 'between';
  await second('cache', 'refresh', 1);
  await untilDropped(first);
  expect(await first('find', 1)).toBe('between');
  overtaken.resolve((fleet.truth = 'new'));
  expect([await overtaken.result, await first('find', 1)]).toEqual(['new', 'new']);
  await untilDropped(second);
  expect(await second('find', 1)).toBe('new');
});

test.each(['writer', 'listener'])(
  'a master that lost an invalidation is found out by its %s, though its clock is higher',
  async (who) => {
    const [writer, listener] = await fleet.spawnAll(strict, strict);
    await writer('find', 1);
    await writer('write', 'earlier');
    await listener('propagated');
    const before = await fleet.redis.command('ZRANGE', MARKERS, 0, -1, 'WITHSCORES');
    fleet.truth = 'new';
    await writer('write', 'id:1');
    await listener('reports');
    const [witness, other] = who === 'writer' ? [writer, listener] : [listener, writer];
    other.child.kill('SIGKILL');
    const restore =
      "redis.call('DEL', KEYS[1]) for i = 1, #ARGV, 2 do redis.call('ZADD', KEYS[1], ARGV[i + 1], ARGV[i]) end redis.call('ZADD', KEYS[1], -50, '#clock')";
    await fleet.redis.command('EVAL', restore, 1, MARKERS, ...before);
    if (who === 'listener') await sleep(1000);
    expect(await witness('find', 1)).toBe('new');
  },
);

test.each(Object.keys(clients))(
  'a user without channels is told so, and harms nobody, with %s',
  async (client) => {
    await fleet.redis.command('ACL', 'SETUSER', 'limited', 'on', '>secret', '~*', '+@all', 'resetchannels');
    const [limited, healthy] = await fleet.spawnAll(
      { client, clientOptions: { username: 'limited', password: 'secret' } },
      {},
    );
    await fleet.warm(limited, healthy);
    await healthy('find', 2);
    fleet.truth = 'new';
    await limited('write', 'id:1');
    await until(async () => (await healthy('find', 1)) === 'new', 2000);
    await sleep(500);
    expect([
      await healthy('cache', 'has', 2),
      await fleet.redis.command('ZSCORE', MARKERS, '#clock'),
    ]).toEqual([true, '-2']);
    expect(await limited('messages')).toEqual([expect.stringContaining('&memokit:v1:*')]);
  },
);

test('a denied ZMSCORE is named', async () => {
  await fleet.redis.command('ACL', 'SETUSER', 'default', '-zmscore');
  const process = await fleet.spawn();
  expect([await process('find', 1), await process('messages')]).toEqual([
    'old',
    [expect.stringContaining('ZMSCORE')],
  ]);
});

test('close sends what is held, though an outage is flagged', async () => {
  const [closing, reader] = await fleet.spawnAll({ store: { timeout: 100 } }, strict);
  await fleet.warm(closing);
  await fleet.redis.command('ACL', 'SETUSER', 'default', '-evalsha', '-eval');
  fleet.truth = 'new';
  await closing('write', 'id:1');
  closing.child.kill('SIGSTOP');
  const closed = closing('closeStore');
  await fleet.redis.command('ACL', 'SETUSER', 'default', '+@all');
  closing.child.kill('SIGCONT');
  await closed;
  await until(() => isUp(reader));
  expect([await reader('find', 1), await closing('messages')]).toEqual([
    'new',
    Array(2).fill(expect.not.stringContaining('unsent')),
  ]);
});

test.each(Object.keys(clients))('and also after the application has ended its %s client', async (client) => {
  const [closing, reader] = await fleet.spawnAll({ client }, strict);
  await fleet.warm(closing);
  fleet.truth = 'new';
  await closing('endClient');
  await closing('write', 'id:1');
  await closing('closeStore');
  expect(await reader('find', 1)).toBe('new');
});

test('an entry that is read once for each half of maxMarkers survives, and one that is not is reported', async () => {
  const process = await fleet.spawn({ ...strict, store: { maxMarkers: 100 } });
  await process('findEach', [1, 2]);
  for (let round = 0; round < 8; round++) {
    await process(
      'invalidate',
      range(50).map((i) => `other:${round}:${i}`),
    );
    await process('find', 1);
  }
  expect([fleet.runs.length, await process('reports'), await fleet.redis.command('ZCARD', MARKERS)]).toEqual([
    2,
    [],
    103,
  ]);
  await process('find', 2);
  expect([fleet.runs.length, await process('messages')]).toEqual([
    3,
    [expect.stringContaining('`maxMarkers`')],
  ]);
});

describe('a fleet in mid-upgrade', () => {
  let released;
  beforeAll(() => (released = { dist: buildRelease() }));

  test.each([
    ['the release', 1],
    ["today's code", 0],
  ])('shares entries, and hears the invalidations of %s', async (_, writerIndex) => {
    const both = await fleet.spawnAll({}, released);
    const [writer, reader] = writerIndex ? both.toReversed() : both;
    for (const [round, invalidation] of [
      ['write', 'id:1'],
      ['cache', 'delete', 1],
      ['cache', 'clear'],
    ].entries()) {
      await fleet.warm(writer, reader);
      expect(fleet.runs).toHaveLength(round + 1);
      fleet.truth = `version ${round}`;
      await writer(...invalidation);
      await until(async () => (await reader('find', 1)) === fleet.truth, 2000);
    }
    expect([await writer('reports'), await reader('reports')]).toEqual([[], []]);
  });

  test.each([
    ['the release', () => released],
    ['one shard', () => ({})],
    ['three shards', () => ({ store: { shards: 3 } })],
  ])(
    'a process with four shards and one with %s serve nothing that the other invalidated',
    async (_, settings) => {
      const pair = await fleet.spawnAll({ store: { shards: 4 } }, settings());
      for (const [writer, reader] of [pair, pair.toReversed()]) {
        await sleep(500);
        await fleet.warm(reader);
        fleet.truth += '!';
        await writer('write', 'id:1');
        await until(async () => (await reader('find', 1)) === fleet.truth, 2000);
      }
      // Nor what was invalidated while no process of its layout was running.
      await sleep(500);
      await fleet.warm(pair[0]);
      pair[0].child.kill('SIGKILL');
      fleet.truth = 'latest';
      await pair[1]('write', 'id:1');
      expect(await (await fleet.spawn({ store: { shards: 4 } }))('find', 1)).toBe('latest');
    },
  );
});

test('a process that one shard has not heard gets no page that another built from that shard', async () => {
  const settings = { ...strict, store: { shards: 2 } };
  const [writer, builder] = await fleet.spawnAll(settings, settings);
  const ids = range(16);
  await builder('findEach', ids);
  await writer('refuseInvalidations', 0);
  fleet.truth = 'new';
  await writer(
    'invalidate',
    ids.map((id) => `id:${id}`),
  );
  await until(async () => (await builder('findEach', ids)).includes('new'));
  const pagesOf = (process) => Promise.all(ids.map((id) => process('page', id)));
  expect(await pagesOf(builder)).toContain('old');
  expect(await pagesOf(writer)).toEqual(ids.map(() => 'new'));
});

test('four processes that ask for overlapping lists in different orders load each id once', async () => {
  const all = await fleet.spawnAll({}, {}, {}, {});
  const lists = [
    range(300),
    range(400).toReversed(),
    range(300).map((id) => (id * 7) % 400),
    range(200).map((id) => id + 150),
  ];
  const startedAt = performance.now();
  const answers = await Promise.all(all.map((process, i) => process('findBatch', lists[i])));
  expect(answers.map(({ length }) => length)).toEqual(lists.map(({ length }) => length));
  expect(fleet.runs.flatMap(({ id }) => id).sort((a, b) => a - b)).toEqual(range(400));
  // A lease that lapses takes 3 s.
  expect(performance.now() - startedAt).toBeLessThan(2900);
});

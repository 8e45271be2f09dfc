import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { clusterClients, sentinelClients } from '../support/redis-clients.cjs';
import { RedisCluster, RedisSentinel } from '../support/redis-topologies.cjs';
import { Fleet, stateOf, until, untilAllAre } from './fleet';

let fleet;
afterEach(() => fleet.stop());

const range = (length) => Array.from({ length }, (_, i) => i);
const isPropagated = (process) =>
  process('propagated').then(
    () => true,
    () => false,
  );

describe('a Redis Cluster of three masters', () => {
  const sharded = (settings) => ({ store: { shards: 12 }, ...settings });
  const strict = sharded({ options: { local: false } });
  const onEach = (...command) => Promise.all(fleet.redis.nodes.map((node) => node.command(...command)));
  beforeEach(() => (fleet = new Fleet()).start(RedisCluster.start(), 'clusterClients'));

  test('entries spread evenly, and tags, deletes, fences and leases hold across shards', async () => {
    const [first, second, third, fourth] = [
      await fleet.spawn(sharded()),
      ...(await fleet.spawnAll(sharded(), strict, strict)),
    ];
    await Promise.all([first, second, third, fourth].map((process) => process('findEach', range(1500))));
    expect(fleet.runs).toHaveLength(1500);
    for (const keys of await onEach('KEYS', '*:entry:*'))
      expect(Math.abs(keys.length / 500 - 1)).toBeLessThan(0.2);

    for (const invalidation of [
      ['invalidate', ['value:old']],
      ['cache', 'clear'],
    ]) {
      fleet.truth += '!';
      await first(...invalidation);
      await first('propagated');
      expect(new Set(await third('findEach', range(100)))).toEqual(new Set([fleet.truth]));
      await until(
        async () => (await second('findEach', range(100))).every((value) => value === fleet.truth),
        2000,
      );
    }
    await first('cache', 'delete', 1);
    await first('propagated');
    const run = await fleet.hold(third);
    fleet.truth = 'newest';
    await first('write', 'id:1');
    run.finish();
    expect([await run.result, await fourth('find', 1)]).toEqual(['old!!', 'newest']);
  });

  test('1,000 ids make one batch, and one round trip for each shard to read and to write', async () => {
    const process = await fleet.spawn({ ...strict, client: 'ioredis 5' });
    await process(
      'findBatch',
      range(200).map((id) => -1 - id),
    );
    for (const node of fleet.redis.nodes)
      await node.configure({ 'slowlog-log-slower-than': 0, 'slowlog-max-len': 100_000 });
    // On a busy machine a script of the warm-up is slow enough to be in the log already.
    await onEach('SLOWLOG', 'RESET');
    await process('findBatch', range(1000));
    const scripts = (await onEach('SLOWLOG', 'GET', -1))
      .flat()
      .filter(([, , , [name, , keys]]) => /^eval/i.test(name) && keys > 3);
    expect([scripts.length, fleet.runs.length]).toEqual([24, 2]);
  });

  test.each(['ioredis 5', 'node-redis 6'])(
    'with one master down the others still cache, and it hears what it missed before it is read, with %s',
    async (client) => {
      const [writer, reader] = [
        await fleet.spawn({ ...strict, client }),
        await fleet.spawn({ ...strict, client }),
      ];
      await writer('findEach', range(60));
      const down = fleet.redis.nodes[2];
      const onIt = (await down.command('KEYS', '*:entry:*')).length;
      down.pause();
      await until(async () => (await stateOf(writer)) === 'degraded');
      await writer('findEach', range(60));
      expect(fleet.runs).toHaveLength(60 + onIt);
      fleet.truth = 'new';
      await writer('write', 'value:old');
      await expect(writer('propagated')).rejects.toMatchObject({ code: 'MEMOKIT_STORE' });
      down.resume();
      await until(async () => {
        expect(new Set(await writer('findEach', range(60)))).toEqual(new Set(['new']));
        return isPropagated(writer);
      }, 20_000);
      expect(new Set(await reader('findEach', range(60)))).toEqual(new Set(['new']));
    },
  );

  test.each(['ioredis 4', 'ioredis 5', 'ioredis 6'])(
    'shards work with `enableAutoPipelining` of %s',
    async (client) => {
      const family = client in clusterClients ? 'clusterClients' : 'olderClusterClients';
      const settings = {
        ...strict,
        client,
        family,
        clientOptions: { enableAutoPipelining: true, keyPrefix: 'app:' },
      };
      const [writer, reader] = await fleet.spawnAll(settings, settings);
      await writer('findEach', range(60));
      fleet.truth = 'new';
      await writer('write', 'id:1');
      expect(await reader('findEach', range(60))).toEqual(range(60).map((id) => (id === 1 ? 'new' : 'old')));
      expect([await writer('messages'), await reader('messages')]).toEqual([[], []]);
    },
  );

  test.each(['ioredis 5', 'node-redis 6'])(
    'a `keyPrefix` of %s that puts all shards in one slot is reported',
    async (client) => {
      const settings = { client, clientOptions: { keyPrefix: '{app}:' } };
      const [withShards, without] = await fleet.spawnAll(sharded(settings), settings);
      await fleet.warm(withShards, without);
      await withShards('findEach', range(60));
      expect((await onEach('DBSIZE')).filter((keys) => keys > 0)).toHaveLength(1);
      expect(await withShards('messages')).toEqual([expect.stringContaining('all 12 shards in one slot')]);
      expect(await without('messages')).toEqual([]);
    },
  );

  test('moving the slot is one outage', async () => {
    const process = await fleet.spawn({
      client: 'ioredis 5',
      options: { local: false },
      store: { timeout: 250 },
    });
    await process('findEach', range(20));
    await fleet.redis.moveSlot('{memokit}', async () => {
      for (let key = 100, end = performance.now() + 2500; performance.now() < end; await sleep(20))
        await process('find', key++);
    });
    await until(async () => (await stateOf(process)) === 'up');
    const runs = fleet.runs.length;
    await process('findEach', range(20));
    expect([fleet.runs.length, await process('reports')]).toEqual([runs, ['MEMOKIT_STORE']]);
  });

  test.each(Object.keys(clusterClients))(
    'the subscription of %s moves on from a node that dies, and keeps no process alive',
    async (client) => {
      const process = await fleet.spawn({ client });
      await fleet.warm(process);
      const { node: home } = await fleet.redis.masterOf('{memokit}');
      const others = fleet.redis.nodes.filter((node) => node !== home);
      const subscribedAt = async (nodes) => {
        const lists = await Promise.all(nodes.map((node) => node.command('PUBSUB', 'CHANNELS', 'memokit:*')));
        return nodes.find((_, i) => lists[i].length);
      };
      let victim;
      await until(
        async () => (
          await home.command('CLIENT', 'KILL', 'TYPE', 'pubsub'),
          await sleep(500),
          (victim = await subscribedAt(others))
        ),
        30_000,
      );
      await victim.kill();
      await until(() => subscribedAt(fleet.redis.nodes.filter((node) => node !== victim)), 20_000);
      expect(await process('cache', 'has', 1)).toBe(true);
      await process('endClient');
      process.child.disconnect();
      expect(await once(process.child, 'exit')).toEqual([0, null]);
    },
  );
});

describe('a Redis Cluster with replicas', () => {
  beforeEach(() => (fleet = new Fleet()).start(RedisCluster.start({ replicas: true }), 'clusterClients'));

  test.each([1, 3])(
    'within 5 s of the promotion, every client with %i shards has left a master that went silent',
    async (shards) => {
      const store = { shards, timeout: 250 };
      const processes = [];
      for (const client of Object.keys(clusterClients)) processes.push(await fleet.spawn({ client, store }));
      await fleet.warm(...processes);
      await fleet.redis.silence((await fleet.redis.masterOf('{memokit}')).node);
      await untilAllAre(true, processes, 5000);
      fleet.truth = 'new';
      await processes[0]('write', 'id:1');
      for (const process of processes) await until(async () => (await process('find', 1)) === 'new', 2000);
      await fleet.warm(...processes);
    },
  );
});

describe('Sentinel', () => {
  const strict = { options: { local: false } };
  beforeEach(() => (fleet = new Fleet()).start(RedisSentinel.start(), 'sentinelClients'));

  test.each(['ioredis 5', 'node-redis 6'])(
    'after a crash, sharing goes on, and an invalidation made meanwhile holds, with %s',
    async (client) => {
      const [writer, reader] = await fleet.spawnAll({ client }, { client });
      await fleet.warm(writer, reader);
      await fleet.redis.master.kill();
      fleet.truth = 'new';
      await writer('write', 'id:1');
      await fleet.redis.replicaPromoted();
      await until(() => isPropagated(writer), 30_000);
      await until(
        async () => (await stateOf(reader)) === 'up' && (await reader('find', 1)) === 'new',
        30_000,
      );
      await fleet.warm(writer, reader);
      expect(await reader('find', 1)).toBe('new');
    },
  );

  const advised = Object.keys(sentinelClients).filter((client) => client !== 'ioredis 5');

  test.each([
    ['a crash', ({ master }) => master.kill()],
    ['a master that goes silent', ({ master }) => master.pause()],
    ['a planned failover', ({ sentinel }) => sentinel.command('SENTINEL', 'FAILOVER', 'main')],
  ])('the advised clients follow %s, with Sentinel 60 ms away', async (_, failOver) => {
    const processes = [];
    for (const client of advised) processes.push(await fleet.spawn({ ...strict, client, replyDelay: 60 }));
    await failOver(fleet.redis);
    await fleet.redis.replicaPromoted();
    // An old master that lives takes writes for ten seconds more, so this looks for them on the new one.
    const hasArrived = async (process, i) => {
      await process('write', `from ${i}`);
      return fleet.redis.replica.command('ZSCORE', 'memokit:v1:{memokit}:markers', `"from ${i}"`);
    };
    await Promise.all(processes.map((process, i) => until(() => hasArrived(process, i), 7000)));
    expect(await Promise.all(processes.map(isPropagated))).toEqual(advised.map(() => true));
  });

  test('the subscription keeps no process alive once its client is closed', async () => {
    const processes = [];
    for (const client of Object.keys(sentinelClients)) processes.push(await fleet.spawn({ client }));
    await fleet.warm(...processes);
    for (const process of processes) await process('endClient').then(() => process.child.disconnect());
    const running = () => Object.keys(sentinelClients).filter((_, i) => processes[i].child.exitCode !== 0);
    await until(() => running().length === 0, 5000).catch(() => {});
    expect(running()).toEqual([]);
  });

  test('what the old master took after a planned failover is noticed, though the new clock is higher', async () => {
    const lagging = await fleet.spawn({ ...strict, client: 'ioredis 5' });
    await lagging('find', 1);
    await until(async () => (await fleet.redis.replica.command('KEYS', '*:entry:*')).length);
    await fleet.redis.sentinel.command('SENTINEL', 'FAILOVER', 'main');
    await fleet.redis.replicaPromoted();
    fleet.truth = 'new';
    await lagging('write', 'id:1');
    const prompt = await fleet.spawn({
      ...strict,
      client: 'ioredis 5',
      clientOptions: { failoverDetector: true },
    });
    const clockAt = async (server) =>
      -(await server.command('ZSCORE', 'memokit:v1:{memokit}:markers', '#clock'));
    await until(
      async () => (
        await prompt('write', 'other'),
        (await clockAt(fleet.redis.replica)) > (await clockAt(fleet.redis.master))
      ),
    );
    expect(await prompt('find', 1)).toBe('old');
    // Sentinel would do this itself, some ten seconds later.
    await fleet.redis.master.command('CLIENT', 'KILL', 'TYPE', 'normal');
    await until(async () => {
      expect(await lagging('find', 1)).toBe('new');
      return (await prompt('find', 1)) === 'new';
    });
  });
});

// The store opens connections of its own, which must get the client's certificate and user.
import { readFileSync } from 'node:fs';
import { TlsRedisServer as Server } from '../support/redis-server.cjs';
import { RedisCluster, RedisSentinel } from '../support/redis-topologies.cjs';
import { clientsOf, expectExit, Fleet, until, untilAllAre, untilDropped } from './fleet';

const [advice] = /^An ACL user needs.*?\./m.exec(readFileSync(`${__dirname}/../../docs/redis.md`, 'utf8'));
const documentedRights = [...advice.replaceAll('PREFIX', 'memokit').matchAll(/`(.+?)`/g)].map(([, right]) =>
  /^[~&]/.test(right) ? right : `+${right}`,
);

/** For their handshakes, and to find a cluster's nodes. */
const clientRights = ['+info', '+client', '+cluster|slots', '+cluster|info'];

const user = { username: 'shop', password: 'secret' };
const socketFor = (tls) => ({ socket: { tls: true, ...tls } });

const deployments = {
  'one server': {
    start: () => Server.start(),
    family: 'clients',
    nodesOf: (server) => [server],
    ioredis: (tls) => ({ ...user, tls }),
    nodeRedis: (tls) => ({ ...user, ...socketFor(tls) }),
  },
  'a cluster': {
    start: () => RedisCluster.start({ Server }),
    family: 'clusterClients',
    shards: 3,
    nodesOf: ({ nodes }) => nodes,
    ioredis: (tls) => ({ redisOptions: { ...user, tls } }),
    nodeRedis: (tls) => ({ defaults: { ...user, ...socketFor(tls) } }),
  },
  'a master behind Sentinel': {
    start: () => RedisSentinel.start({ Server }),
    family: 'sentinelClients',
    nodesOf: ({ master }) => [master],
    ioredis: (tls) => ({ ...user, tls, sentinelTLS: tls, enableTLSForSentinelMode: true }),
    nodeRedis: (tls) => ({
      nodeClientOptions: { ...user, ...socketFor(tls) },
      sentinelClientOptions: socketFor(tls),
    }),
  },
};

describe.each(Object.entries(deployments))('%s, over TLS and with the documented rights', (_, deployment) => {
  const { start, family, shards, nodesOf, ioredis, nodeRedis } = deployment;
  let fleet, nodes;
  const onEach = async (...command) =>
    (await Promise.all(nodes.map((node) => node.command(...command)))).flat();
  const subscriptions = async () =>
    (await onEach('CLIENT', 'LIST', 'TYPE', 'pubsub')).join('').match(/ sub=[1-9].* user=shop/g)?.length;
  const clients = clientsOf([family]);
  const spawn = (settings) => {
    const clientOptions = (settings.client.startsWith('ioredis') ? ioredis : nodeRedis)(nodes[0].tls);
    return fleet.spawn({ ...settings, clientOptions, store: { shards } });
  };

  beforeEach(async () => {
    await (fleet = new Fleet()).start(start(), family);
    nodes = nodesOf(fleet.redis);
    await onEach(
      'ACL',
      'SETUSER',
      'shop',
      'on',
      '>secret',
      'resetchannels',
      ...documentedRights,
      ...clientRights,
    );
  });
  afterEach(() => fleet.stop());

  test('every client shares runs, subscribes again after a cut, and is refused nothing', async () => {
    const processes = [];
    for (const settings of clients) processes.push(await spawn(settings));
    const run = await fleet.hold(processes[0]);
    const waiting = Promise.all(processes.map((process) => process('find', 1)));
    await until(async () => (await onEach('PUBSUB', 'CHANNELS', '*:lease:*')).length);
    run.finish();
    expect([await waiting, fleet.runs.length]).toEqual([processes.map(() => 'old'), 1]);

    await until(async () => (await subscriptions()) === processes.length);
    await onEach('CLIENT', 'KILL', 'TYPE', 'pubsub');
    await until(async () => (await subscriptions()) === processes.length);
    for (const writer of processes) {
      await fleet.warm(...processes);
      await writer('write', 'id:1');
      await Promise.all(processes.map(untilDropped));
    }
    expect(await onEach('ACL', 'LOG')).toEqual([]);
    expect((await Promise.all(processes.map((process) => process('messages')))).flat()).toEqual([]);
  });

  if (family === 'clients')
    test('a spare takes over from a connection that has gone silent', async () => {
      const processes = [];
      for (const settings of clients) processes.push(await spawn(settings));
      await fleet.warm(...processes);
      for (const { proxy } of processes) proxy.silenceConnections();
      await untilAllAre(false, processes);
      await untilAllAre(true, processes);
      expect(await onEach('ACL', 'LOG')).toEqual([]);
    });

  test('the last invalidation gets out after the client has ended, and the process exits', async () => {
    const reader = await spawn({ ...clients[0], options: { local: false } });
    for (const settings of clients) {
      const closing = await spawn(settings);
      await fleet.warm(closing);
      fleet.truth = settings.client;
      await closing('endClient');
      await closing('write', 'id:1');
      await closing('closeStore');
      expect(await reader('find', 1)).toBe(settings.client);
      await expectExit(closing);
    }
  });
});

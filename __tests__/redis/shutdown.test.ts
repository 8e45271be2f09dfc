// Clients differ in what they say of themselves once they are closed, by version, topology and way of closing.
import { RedisServer } from '../support/redis-server.cjs';
import { RedisCluster, RedisSentinel, subscribersOn } from '../support/redis-topologies.cjs';
import { clientsOf, expectExit, Fleet, until } from './fleet';

let fleet;
afterEach(() => fleet.stop());

const strict = { options: { local: false } };

describe.each([
  ['one server', RedisServer, ['clients', 'olderClients'], (server) => [server]],
  ['a cluster', RedisCluster, ['clusterClients', 'olderClusterClients'], ({ nodes }) => nodes],
  [
    'Sentinel',
    RedisSentinel,
    ['sentinelClients', 'olderSentinelClients'],
    ({ master, replica }) => [master, replica],
  ],
])('on %s', (_, Topology, families, nodesOf) => {
  beforeEach(() => (fleet = new Fleet()).start(Topology.start(), families[0]));

  const closingAfter = (step) => async (process) => {
    await process(step);
    await process('write', 'id:1');
    await process('closeStore');
  };

  test.each([
    ['has been ended', closingAfter('endClient')],
    ['has quit', closingAfter('quitClient')],
    ['is being ended', (process) => process('closeBothAtOnce', 'end', 'id:1')],
    ['is quitting', (process) => process('closeBothAtOnce', 'quit', 'id:1')],
    [
      'was all that kept the process alive',
      (process) => process('closeOnceAlone', 'id:1').then(() => expectExit(process)),
    ],
  ])('the last invalidation gets out though the client %s', async (_, shutDown) => {
    const reader = await fleet.spawn(strict);
    for (const settings of clientsOf(families)) {
      const closing = await fleet.spawn(settings);
      await fleet.warm(closing);
      fleet.truth = settings.client;
      await shutDown(closing);
      expect(await reader('find', 1)).toBe(settings.client);
      await expectExit(closing);
    }
  });

  test('a subscription that was cut leaves no connection behind, and the process exits', async () => {
    const processes = [];
    // With this option a connection of node-redis keeps the process alive, though its socket does not.
    const pinging = { pingInterval: 100 };
    const clientOptions = { ...pinging, defaults: pinging };
    for (const settings of clientsOf(families))
      processes.push(await fleet.spawn({ ...settings, clientOptions }));
    await fleet.warm(...processes);
    const nodes = nodesOf(fleet.redis);
    for (const node of nodes) await node.command('CLIENT', 'KILL', 'TYPE', 'pubsub');
    await until(async () => (await subscribersOn(nodes)) >= processes.length);
    for (const process of processes) await process('closeStore').then(() => process('endClient'));
    await until(async () => (await subscribersOn(nodes)) === 0, 2000);
    await Promise.all(processes.map(expectExit));
  });

  test('with Redis gone, closing reports what is unsent, and the process exits', async () => {
    const processes = [];
    for (const settings of clientsOf(families)) processes.push(await fleet.spawn(settings));
    await fleet.warm(...processes);
    for (const node of nodesOf(fleet.redis)) await node.kill();
    const shutDown = async (process) => {
      await process('write', 'id:1');
      let isClosed = false;
      void closingAfter('endClient')(process).then(() => (isClosed = true));
      await until(() => isClosed, 4000);
      expect(await process('messages')).toContainEqual(expect.stringContaining('unsent'));
      await expectExit(process);
    };
    await Promise.all(processes.map(shutDown));
  });
});

test.each(clientsOf(['clients', 'olderClients']))(
  'the last invalidation goes to the database that $client selected',
  async (settings) => {
    await (fleet = new Fleet()).start();
    const reader = await fleet.spawn({ ...strict, selects: 2 });
    const closing = await fleet.spawn({ ...settings, clientOptions: { db: 1, database: 1 }, selects: 2 });
    await fleet.warm(closing);
    const { proxy } = closing;
    const { opened } = proxy;
    // While it tries to reconnect, ioredis goes by its options again.
    proxy.partition(true);
    await until(() => proxy.opened > opened + 3);
    await closing('endClient');
    proxy.partition(false);
    fleet.truth = 'new';
    await closing('write', 'id:1');
    await closing('closeStore');
    expect(await reader('find', 1)).toBe('new');
  },
);

describe('with ioredis waiting to reconnect to a Redis that is back', () => {
  beforeEach(() => (fleet = new Fleet()).start());

  test.each([
    ['has been ended', ['endClient', 'closeStore']],
    ['is still open', ['closeStore', 'endClient']],
  ])('the last invalidation gets out if the client %s', async (_, steps) => {
    const reader = await fleet.spawn(strict);
    for (const settings of clientsOf(['clients', 'olderClients'])) {
      if (!settings.client.startsWith('ioredis')) continue;
      const closing = await fleet.spawn({ ...settings, clientOptions: { retryMs: 60_000 } });
      await fleet.warm(closing);
      closing.proxy.partition(true);
      await until(async () => (await closing('clientStatus')) === 'reconnecting');
      closing.proxy.partition(false);
      fleet.truth = settings.client;
      await closing('write', 'id:1');
      for (const step of steps) await closing(step);
      expect(await reader('find', 1)).toBe(settings.client);
      await expectExit(closing);
    }
  });
});

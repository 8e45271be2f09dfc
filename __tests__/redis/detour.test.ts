// A hosted Redis has one address, and moves it at a failover. Here each process's proxy is that address.
import { setTimeout as sleep } from 'node:timers/promises';
import { RedisServer } from '../support/redis-server.cjs';
import { RedisCluster, RedisSentinel, startReplicaOf } from '../support/redis-topologies.cjs';
import { clientsOf, expectExit, Fleet, isUp, until, untilAllAre, untilDropped } from './fleet';

let fleet;
const successors = [];
afterEach(() => Promise.all([fleet, ...successors.splice(0)].map((each) => each.stop())));

const store = { timeout: 250 };
const all = (processes, ask) => Promise.all(processes.map((process) => ask(process)));
const scriptConnectionsTo = async (server) =>
  (await server.command('CLIENT', 'LIST')).match(/ cmd=eval/g)?.length ?? 0;

async function spawnEach(families, settings) {
  const processes = [];
  for (const client of clientsOf(families))
    processes.push(await fleet.spawn({ ...client, store, ...settings }));
  await fleet.warm(...processes);
  await all(processes, (process) => process('reports'));
  return processes;
}

async function startSuccessor(master) {
  const server = await (master ? startReplicaOf(master) : RedisServer.start());
  successors.push(server);
  if (master) await server.command('REPLICAOF', 'NO', 'ONE');
  return server;
}

function moveAddressTo(server) {
  for (const { proxy } of fleet.processes) proxy.redisPort = server.port;
}

/** Resolves with a new master, once the processes have left the old one for it. */
async function failOver(processes) {
  const master = await startSuccessor();
  moveAddressTo(master);
  await fleet.redis.command('REPLICAOF', '127.0.0.1', master.port);
  await untilAllAre(false, processes);
  await untilAllAre(true, processes);
  return master;
}

async function expectRecoveryWithoutSpare(processes) {
  await untilAllAre(true, processes);
  await until(() => processes.every(({ proxy }) => proxy.links.size === 2), 2000);
  for (const messages of await all(processes, (process) => process('messages')))
    expect(messages).toEqual([expect.stringContaining('the store failed')]);
}

describe('with one address', () => {
  const families = ['clients', 'olderClients'];
  beforeEach(() => (fleet = new Fleet()).start());

  test.each([
    ['has gone silent', (old) => old.pause()],
    ['has become a replica', (old, master) => old.command('REPLICAOF', '127.0.0.1', master.port)],
  ])('within 5 s every client has left a server that %s, with its invalidations', async (_, retire) => {
    const processes = await spawnEach(families, { selects: 2 });
    const master = await startSuccessor(fleet.redis);
    moveAddressTo(master);
    await retire(fleet.redis, master);
    const recovery = untilAllAre(false, processes).then(() => untilAllAre(true, processes, 5000));
    fleet.truth = 'new';
    await processes[0]('write', 'id:1');
    await recovery;
    await processes[0]('propagated');
    const newcomer = await fleet.spawn({ port: master.port, selects: 2 });
    expect(await newcomer('find', 1)).toBe('new');
    for (const writer of processes) {
      await fleet.warm(newcomer, ...processes);
      await writer('write', 'id:1');
      await all([newcomer, ...processes], untilDropped);
    }
    for (const messages of await all(processes, (process) => process('messages')))
      expect(messages.filter((text) => text.includes('uses one of its own'))).toHaveLength(1);
  });

  test('it moves again, to an empty server, and takes no notice of one that wakes up', async () => {
    const processes = await spawnEach(families, { store: { ...store, shards: 3 } });
    const servers = [fleet.redis, await startSuccessor(), await startSuccessor()];
    for (const i of [0, 1]) {
      moveAddressTo(servers[i + 1]);
      servers[i].pause();
      await untilAllAre(false, processes);
      await untilAllAre(true, processes);
    }
    const scoresOf = (...names) => servers[2].command('ZMSCORE', 'memokit:v1:{memokit}:markers', ...names);
    const epoch = await scoresOf('#epoch');
    for (const server of servers) server.resume();
    await until(async () => (await scriptConnectionsTo(servers[1])) === 0);
    // Two heartbeats, in which a late answer would pass for a failover.
    await sleep(1000);
    await Promise.all(processes.map((process, i) => process('write', `from ${i}`)));
    expect(await scoresOf(...processes.map((_, i) => `"from ${i}"`))).not.toContain(null);
    expect(await scoresOf('#epoch')).toEqual(epoch);
  });

  test('a later outage does not lead back to the server that was left', async () => {
    const processes = await spawnEach(families);
    const master = await failOver(processes);
    await fleet.redis.command('REPLICAOF', 'NO', 'ONE');
    master.pause();
    await untilAllAre(false, processes);
    await sleep(2000);
    expect(await all(processes, isUp)).not.toContain(true);
    master.resume();
    await untilAllAre(true, processes, 1000);
  });

  test('it returns to a client that has lost its connection in an outage', async () => {
    const processes = await spawnEach(families);
    await failOver(processes);
    for (const { proxy } of processes) proxy.partition(true);
    await untilAllAre(false, processes);
    await sleep(2000);
    for (const { proxy } of processes) proxy.partition(false);
    await untilAllAre(true, processes);
    await until(async () => (await scriptConnectionsTo(successors[0])) === processes.length);
    await until(() => processes.every(({ proxy }) => proxy.links.size === 2));
  });

  test('a spare that reconnects again and again leaks no listeners', async () => {
    const processes = await spawnEach(families);
    const master = await failOver(processes);
    await all(processes, (process) => process('messages'));
    // Node warns at the eleventh.
    for (let cuts = 0; cuts < 12; cuts++) {
      await master.command('CLIENT', 'KILL', 'TYPE', 'normal');
      await until(async () => (await scriptConnectionsTo(master)) === processes.length);
    }
    const messages = await all(processes, (process) => process('messages'));
    expect(messages.flat().filter((text) => text.includes('leak'))).toEqual([]);
  });

  test.each([
    ['its client', ['endClient']],
    ['its client, and then the store', ['endClient', 'closeStore']],
    ['the store', ['closeStore']],
  ])('the spare ends when a process closes %s', async (_, steps) => {
    const processes = await spawnEach(families, { clientOptions: { pingInterval: 100 } });
    const master = await failOver(processes);
    const connections = async () =>
      (await master.command('CLIENT', 'LIST', 'TYPE', 'normal')).match(/^id=/gm);
    const before = (await connections()).length;
    for (const step of steps) await all(processes, (process) => process(step));
    await until(async () => (await connections()).length === before - processes.length, 2000);
    await all(processes, (process) => process('endClient').then(() => expectExit(process)));
  });

  test.each([
    ['a pause', (server) => server.pause(), (server) => server.resume()],
    [
      'refused writes',
      (server) => server.configure({ maxmemory: 1 }),
      (server) => server.configure({ maxmemory: 0 }),
    ],
  ])('during %s spares are tried ever less often, and none is kept', async (_, breakIt, mendIt) => {
    const processes = await spawnEach(families);
    const opened = processes.map(({ proxy }) => proxy.opened);
    const trials = () => processes.map(({ proxy }, i) => proxy.opened - opened[i]);
    await breakIt(fleet.redis);
    await until(() => trials().every((count) => count >= 2));
    await sleep(2500);
    expect(trials()).toEqual(processes.map(() => 2));
    await mendIt(fleet.redis);
    await expectRecoveryWithoutSpare(processes);
  });

  test('a client is not left when its scripts fail for a reason that a spare shares', async () => {
    const processes = await spawnEach(families);
    await fleet.redis.command('ACL', 'SETUSER', 'default', '-@sortedset');
    await untilAllAre(false, processes);
    await sleep(3500);
    await fleet.redis.command('ACL', 'SETUSER', 'default', '+@all');
    await expectRecoveryWithoutSpare(processes);
  });
});

test.each([
  ['a cluster', RedisCluster, 'clusterClients', ({ nodes }) => nodes],
  ['Sentinel', RedisSentinel, 'sentinelClients', ({ master }) => [master]],
])(
  'the clients of %s find their masters themselves, and get no spare',
  async (_, Topology, family, nodesOf) => {
    await (fleet = new Fleet()).start(Topology.start(), family);
    const processes = await spawnEach([family]);
    const nodes = nodesOf(fleet.redis);
    await all(nodes, (node) => node.configure({ maxmemory: 1 }));
    await untilAllAre(false, processes);
    const before = await all(nodes, scriptConnectionsTo);
    await sleep(2000);
    const after = await all(nodes, scriptConnectionsTo);
    expect(after.filter((count, i) => count > before[i])).toEqual([]);
  },
);

// A Redis Cluster and a Sentinel set-up of our own, on free loopback ports.
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { RedisServer } = require('./redis-server.cjs');

async function until(condition) {
  for (const end = performance.now() + 40_000; !(await condition()); await sleep(50))
    if (performance.now() > end) throw new Error(`Redis did not get ready: ${condition}`);
}

const NO_DELAY = ['--repl-diskless-sync-delay', 0];
const isInSync = async (replica) =>
  (await replica.command('INFO', 'replication')).includes('master_link_status:up');

/** Resolves with a new replica of `master`, once it is in sync. */
async function startReplicaOf(master, Server = RedisServer) {
  await master.configure({ 'repl-diskless-sync-delay': 0 });
  const replica = await Server.start('--replicaof', '127.0.0.1', master.port, ...NO_DELAY);
  await until(() => isInSync(replica));
  return replica;
}

/** How many connections to these servers listen for the invalidations of the default prefix. */
async function subscribersOn(nodes) {
  const replies = nodes.map((node) => node.command('PUBSUB', 'NUMSUB', 'memokit:v1:invalidations'));
  return (await Promise.all(replies)).reduce((sum, [, count]) => sum + count, 0);
}

class RedisCluster {
  nodes = [];

  /** Three masters with equal ranges of slots, and with `replicas` one replica for each. */
  static async start({ replicas = false, Server = RedisServer } = {}) {
    const cluster = Object.assign(new RedisCluster(), { Server });
    for (const [first, last] of [
      [0, 5460],
      [5461, 10_922],
      [10_923, 16_383],
    ]) {
      // Redis 6.2 has no ADDSLOTSRANGE.
      const slots = Array.from({ length: last - first + 1 }, (_, i) => first + i);
      await (await cluster.addNode()).command('CLUSTER', 'ADDSLOTS', ...slots);
    }
    await cluster.settled();
    for (const master of replicas ? [...cluster.nodes] : []) {
      const replica = await cluster.addNode();
      await until(() => replica.command('CLUSTER', 'REPLICATE', master.id).catch(() => false));
      await until(() => isInSync(replica));
    }
    await cluster.settled();
    return cluster;
  }

  get port() {
    return this.nodes[0].port;
  }

  async addNode() {
    const node = await this.Server.startClusterNode(
      ...['--cluster-node-timeout', 1500, '--cluster-require-full-coverage', 'no', ...NO_DELAY],
    );
    node.id = await node.command('CLUSTER', 'MYID');
    for (const other of this.nodes) await other.command('CLUSTER', 'MEET', '127.0.0.1', node.port);
    this.nodes.push(node);
    return node;
  }

  /** Resolves once every node is connected to every other, and knows a master for each slot. */
  async settled() {
    for (const node of this.nodes) {
      await until(async () => {
        const healthy = (await node.command('CLUSTER', 'NODES'))
          .split('\n')
          .filter((line) => / connected/.test(line) && !/handshake|fail/.test(line));
        return (
          healthy.length === this.nodes.length &&
          /cluster_state:ok\s+cluster_slots_assigned:16384/.test(await node.command('CLUSTER', 'INFO'))
        );
      });
    }
  }

  async masters() {
    const roles = await Promise.all(this.nodes.map((node) => node.command('ROLE')));
    return this.nodes.filter((_, i) => roles[i][0] === 'master');
  }

  async masterOf(key) {
    const slot = await this.nodes[0].command('CLUSTER', 'KEYSLOT', key);
    const range = (await this.nodes[0].command('CLUSTER', 'SLOTS')).find(
      ([first, last]) => first <= slot && slot <= last,
    );
    return { slot, node: this.nodes.find(({ port }) => port === range[2][1]) };
  }

  /** Stops a master without closing its connections, and resolves once the others know of its replica's promotion. */
  async silence(master) {
    const others = this.nodes.filter((node) => node !== master);
    master.pause();
    for (const node of others)
      await until(async () =>
        (await node.command('CLUSTER', 'SLOTS')).every(([, , [, port]]) => port !== master.port),
      );
  }

  /** Moves the slot of a key to another master. `meanwhile` is awaited when half of its keys have moved. */
  async moveSlot(key, meanwhile) {
    const { slot, node: from } = await this.masterOf(key);
    const masters = await this.masters();
    const to = masters.find((node) => node !== from);
    const move = async (count) => {
      const keys = await from.command('CLUSTER', 'GETKEYSINSLOT', slot, count);
      if (keys.length)
        await from.command('MIGRATE', '127.0.0.1', to.port, '', 0, 5000, 'REPLACE', 'KEYS', ...keys);
      return keys.length;
    };
    await to.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
    await from.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
    await move((await from.command('CLUSTER', 'COUNTKEYSINSLOT', slot)) >> 1);
    await meanwhile();
    while (await move(1000));
    for (const node of new Set([to, from, ...masters]))
      await node.command('CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
  }

  stop() {
    return Promise.all(this.nodes.map((node) => node.stop()));
  }
}

class RedisSentinel {
  /** A master, a replica and one sentinel, which knows them as `main`. */
  static async start({ Server = RedisServer } = {}) {
    const master = await Server.start();
    const replica = await startReplicaOf(master, Server);
    const file = join(master.dir, 'sentinel.conf');
    const settings = [
      `monitor main 127.0.0.1 ${master.port} 1`,
      'down-after-milliseconds main 1000',
      'announce-ip 127.0.0.1',
    ];
    writeFileSync(file, settings.map((line) => `sentinel ${line}\n`).join(''));
    const sentinel = await Server.startSentinel(file);
    await until(async () => (await sentinel.command('SENTINEL', 'REPLICAS', 'main'))[0]?.includes('ok'));
    return Object.assign(new RedisSentinel(), { master, replica, sentinel, port: sentinel.port });
  }

  replicaPromoted() {
    return until(
      async () =>
        Number((await this.sentinel.command('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'main'))[1]) ===
        this.replica.port,
    );
  }

  async stop() {
    for (const server of [this.sentinel, this.replica, this.master]) await server.stop();
  }
}

module.exports = { RedisCluster, RedisSentinel, startReplicaOf, subscribersOn, until };

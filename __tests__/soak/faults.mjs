// What can go wrong in a soak. Each fault resolves when it is over.
import { setTimeout as sleep } from 'node:timers/promises';

function helpers({ fleet, random }) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const aWhile = () => sleep(200 + random() * 2300);
  const lasting = (breakIt, mendIt) => async () => {
    const victim = pick(fleet);
    await breakIt(victim);
    await aWhile();
    await mendIt(victim);
  };
  return { pick, aWhile, lasting };
}

function ofProcesses(soak) {
  const { pick } = helpers(soak);
  return {
    burst: () => pick(soak.fleet).call('burst'),
    'stalled event loop': () => pick(soak.fleet).call('stall', 1200),
    'killed process': () => soak.replace(pick(soak.fleet)),
  };
}

const hiccup = async (server) => (server.pause(), await sleep(300), server.resume());

export function ofOneServer(soak) {
  const { redis, fleet } = soak;
  const { pick, lasting } = helpers(soak);
  return {
    ...ofProcesses(soak),
    restart: lasting(
      () => redis.kill(),
      () => redis.launch(),
    ),
    pause: lasting(
      () => redis.pause(),
      () => redis.resume(),
    ),
    hiccup: () => hiccup(redis),
    'slow link': lasting(
      ({ proxy }) => (proxy.replyDelay = 100),
      ({ proxy }) => (proxy.replyDelay = 0),
    ),
    'refused writes': lasting(
      () => redis.configure({ maxmemory: 1 }),
      () => redis.configure({ maxmemory: 0 }),
    ),
    partition: lasting(
      // It outlasts the guarantee's bound, or memory that was trusted for too long would not show.
      ({ proxy }) => (proxy.partition(true), sleep(2000)),
      ({ proxy }) => proxy.partition(false),
    ),
    flush: () => redis.command('FLUSHALL'),
    async eviction() {
      const used = Number(/used_memory:(\d+)/.exec(await redis.command('INFO', 'memory'))[1]);
      await redis.configure({ 'maxmemory-policy': 'allkeys-random', maxmemory: used - 10_000 });
      await sleep(300);
      await redis.configure({ maxmemory: 0, 'maxmemory-policy': 'noeviction' });
    },
    'cut subscription': () => pick(fleet).proxy.cutSubscription(),
    'silent subscription': () => pick(fleet).proxy.silenceSubscription(),
    async 'silent connections'() {
      pick(fleet).proxy.silenceConnections();
      // By then the process has noticed.
      await sleep(1000);
      await soak.expectRecovery(4000);
    },
    async corruption() {
      for (const key of (await redis.command('KEYS', '*:entry:*')).slice(0, 10))
        await redis.command('SET', key, 'garbage');
    },
  };
}

export function ofCluster(soak) {
  const { redis: cluster } = soak;
  const { pick, aWhile } = helpers(soak);
  const masters = () => cluster.masters();
  return {
    ...ofProcesses(soak),
    hiccup: async () => hiccup(pick(await masters())),
    async 'slow master'() {
      const master = pick(await masters());
      const pauses = [];
      const timer = setInterval(() => pauses.push(master.command('CLIENT', 'PAUSE', 100)), 130);
      await aWhile();
      clearInterval(timer);
      // A command that is still on its way would fail the soak if the master were stopped next.
      await Promise.all(pauses);
    },
    'cut subscriptions': async () => pick(cluster.nodes).command('CLIENT', 'KILL', 'TYPE', 'pubsub'),
    async 'slot move'() {
      const markers = await pick(await masters()).command('KEYS', '*:markers');
      if (markers.length) await cluster.moveSlot(pick(markers), aWhile);
    },
    async 'planned failover'() {
      const current = await masters();
      await pick(cluster.nodes.filter((node) => !current.includes(node))).command('CLUSTER', 'FAILOVER');
      await sleep(1500);
      await cluster.settled();
    },
    async 'silent master'() {
      const master = pick(await masters());
      await cluster.silence(master);
      await soak.expectRecovery(5000);
      master.resume();
      await cluster.settled();
      await sleep(1000);
    },
    async 'crashed master'() {
      const master = pick(await masters());
      await master.kill();
      await sleep(4500);
      await master.launch();
      await cluster.settled();
      await sleep(1000);
    },
  };
}

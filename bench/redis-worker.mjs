// One two-tier cache on one workload, on the Redis at the given port.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';

const [library, workload, portText, dist = '../dist', storePrefix] = process.argv.slice(2);
const connection = { host: '127.0.0.1', port: Number(portText) };
const local = !workload.startsWith('redis');
const atOnce = { 'redis, 100': 100, 'redis, one key': 100, 'redis, batch': 1000 }[workload] ?? 1;
const idStep = workload === 'redis, one key' ? 0 : 1;
const tagsOf = workload === 'redis, tags' ? (id) => [`user:${id}`, 'users', 'a', 'b', 'c'] : undefined;
const client = new Redis(connection);
let commands = 0;
let runs = 0;
const { sendCommand } = Redis.prototype;
Redis.prototype.sendCommand = function (...args) {
  commands++;
  return sendCommand.apply(this, args);
};

const now = () => Number(process.hrtime.bigint());

async function load(id) {
  runs++;
  if (workload === 'stampede') await sleep(300);
  if (workload === 'waiting') return sleep(100 + (id % 64)).then(() => ({ id, readyAt: now() }));
  return { id, name: `User ${id}`, roles: ['reader', 'writer'], active: true };
}

const caches = {
  async memokit() {
    const { batch, configure, memoize } = await import(`${dist}/index.mjs`);
    const { redisStore } = await import(`${dist}/redis.mjs`);
    configure({ store: redisStore(client, { timeout: '2s', prefix: storePrefix }) });
    const options = { scope: 'cluster', name: workload, ttl: '1h', tags: tagsOf, local };
    const many =
      workload === 'redis, batch' ? batch((ids) => Promise.all(ids.map(load)), options) : undefined;
    return Object.assign(memoize(load, options), { many });
  },
  async bentocache() {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const { redisBusDriver, redisDriver } = await import('bentocache/drivers/redis');
    const store = bentostore().useL2Layer(redisDriver({ connection: client }));
    if (local)
      store
        .useL1Layer(memoryDriver({ maxItems: 10_000, serialize: workload !== 'memory' }))
        .useBus(redisBusDriver({ connection }));
    // `serialize: false` is its fastest memory, but throws on an entry that another process stored.
    const prefix = workload === 'memory' ? `${process.pid}` : workload;
    const cache = new BentoCache({ default: 'main', prefix, stores: { main: store } });
    return (id) => cache.getOrSet({ key: `${id}`, ttl: '1h', tags: tagsOf?.(id), factory: () => load(id) });
  },
};
const find = await caches[library]();

async function hits() {
  const count = local ? 30_000 : 1000;
  const many = find.many ?? ((ids) => Promise.all(ids.map((id) => find(id))));
  commands = runs = 0;
  const start = performance.now();
  for (let i = 0; i < count; i += atOnce) {
    const first =
      atOnce === 1
        ? await find(i % 500)
        : (await many(Array.from({ length: atOnce }, (_, j) => (i % 500) + j * idStep)))[0];
    if (first.id !== i % 500) throw new Error('wrong result');
  }
  return { ns: ((performance.now() - start) * 1e6) / count, commands: commands / count };
}

await find(-1);
if (!/stampede|waiting/.test(workload)) for (let i = 0; i < 4; i++) await hits();

process.on('message', async (message) => {
  if (workload === 'stampede') {
    runs = 0;
    await Promise.all(Array.from({ length: 250 }, () => find(1)));
    return process.send(runs);
  }
  if (workload === 'waiting') {
    const { readyAt } = await find(message);
    return process.send(now() - readyAt);
  }
  // Lets a heartbeat through, which a round of nothing but microtasks would starve.
  await sleep(5);
  const result = await hits();
  assert.equal(runs, 0, `${library} missed`);
  process.send(message === 'commands' ? result.commands : result.ns);
});
process.on('disconnect', () => process.exit());
process.send('ready');

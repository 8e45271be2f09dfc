// npm run soak -- [--seconds 60] [--seed 1] [--without-fencing]
import { fork } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { FaultyProxy } from '../__tests__/support/faulty-proxy.cjs';
import { RedisServer } from '../__tests__/support/redis-server.cjs';
import { rpc } from '../__tests__/support/rpc.cjs';
import { seeded } from '../bench/random.mjs';
import { violations } from './check.mjs';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '60' },
    seed: { type: 'string', default: '1' },
    'without-fencing': { type: 'boolean' },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds > 0 && Number.isInteger(seed)))
  throw new Error('Expected --seconds above 0 and a whole --seed, such as --seconds 60 --seed 1.');

/** A copy of the build in which a write is stored whatever came since its lease, to show that the checker can fail. */
function buildWithoutFencing() {
  const folder = resolve('.build/unfenced');
  cpSync('dist', folder, { recursive: true });
  const source = readFileSync(`${folder}/redis.js`, 'utf8');
  const fence = /if get\(leaseKey\) ~= lease then .*\nlocal valid = .*/;
  if (!fence.test(source)) throw new Error('The fence is not where soak/run.mjs looks for it.');
  writeFileSync(
    `${folder}/redis.js`,
    source.replace(
      fence,
      "readMarkers('')\nlocal valid, lease = true, string.format('%.0f %.0f ', epoch, clock)",
    ),
  );
  return folder;
}

const dist = values['without-fencing'] ? buildWithoutFencing() : resolve('dist');
const [random, latency] = [seeded(seed), seeded(-seed)];
const pick = (items) => items[Math.floor(random() * items.length)];
const redis = await RedisServer.start();
const versions = [];
const [reads, writes, faults] = [[], [], {}];

const database = {
  async load(key) {
    const value = { key, version: versions[key] ?? 0 };
    await sleep(latency() * 40);
    return value;
  },
  update: (key) => (versions[key] = (versions[key] ?? 0) + 1),
};

async function spawn(index, proxy) {
  const settings = {
    dist,
    index,
    port: proxy.port,
    seed: Math.floor(random() * 2 ** 31),
    skew: (index - 2) * 3_600_000,
  };
  const child = fork(new URL('process.cjs', import.meta.url), [JSON.stringify(settings)]);
  child.on('exit', () => {
    if (!child.killed) throw new Error(`Process ${index} crashed.`);
  });
  const call = rpc(child, database);
  await call('start');
  const stop = async () => {
    const history = await call('history');
    child.kill('SIGKILL');
    for (const read of history.reads) reads.push(read);
    writes.push(...history.writes);
  };
  return { index, proxy, stop };
}

const fleet = [];
const config = (...args) => redis.command('CONFIG', 'SET', ...args);
const lasting = (breakIt, mendIt) => async () => {
  const victim = pick(fleet);
  await breakIt(victim);
  await sleep(200 + random() * 2300);
  await mendIt(victim);
};

const FAULTS = {
  restart: lasting(
    () => redis.kill(),
    () => redis.launch(),
  ),
  pause: lasting(
    () => redis.pause(),
    () => redis.resume(),
  ),
  'refused writes': lasting(
    () => config('maxmemory', 1),
    () => config('maxmemory', 0),
  ),
  partition: lasting(
    ({ proxy }) => proxy.partition(true),
    ({ proxy }) => proxy.partition(false),
  ),
  flush: () => redis.command('FLUSHALL'),
  async eviction() {
    const used = Number(/used_memory:(\d+)/.exec(await redis.command('INFO', 'memory'))[1]);
    await config('maxmemory-policy', 'allkeys-random', 'maxmemory', used - 10_000);
    await sleep(300);
    await config('maxmemory-policy', 'noeviction', 'maxmemory', 0);
  },
  'cut subscription': () => pick(fleet).proxy.cutSubscription(),
  'silent subscription': () => pick(fleet).proxy.silenceSubscription(),
  async corruption() {
    for (const key of (await redis.command('KEYS', '*:entry:*')).slice(0, 10))
      await redis.command('SET', key, 'garbage');
  },
  async 'killed process'() {
    const { index, proxy, stop } = pick(fleet);
    await stop();
    fleet[index] = await spawn(index, proxy);
  },
};

try {
  for (let index = 0; index < 4; index++) fleet.push(await spawn(index, await FaultyProxy.start(redis.port)));
  // Drawn from a bag, so that every fault comes once before any comes twice.
  for (let end = performance.now() + seconds * 1000, bag = []; performance.now() < end;) {
    await sleep(500 + random() * 1500);
    if (bag.length === 0) bag = Object.keys(FAULTS);
    const name = pick(bag);
    bag = bag.filter((other) => other !== name);
    faults[name] = (faults[name] ?? 0) + 1;
    await FAULTS[name]();
  }
} finally {
  for (const { proxy, stop } of fleet) await stop().then(() => proxy.stop());
  await redis.stop();
}

const found = violations(reads, writes);
const faultCount = Object.values(faults).reduce((a, b) => a + b);
console.log(
  `Seed ${seed}, ${seconds} s: ${reads.length} calls, ${writes.length} writes, ${faultCount} faults, ${found.length} violations`,
);
console.log(
  Object.entries(faults)
    .map(([name, count]) => `${name}: ${count}`)
    .join(', '),
);
if (!values['without-fencing']) for (const read of found.slice(0, 5)) console.log(JSON.stringify(read));
process.exitCode =
  reads.length && writes.length && found.length > 0 === Boolean(values['without-fencing']) ? 0 : 1;

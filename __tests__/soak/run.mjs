// npm run soak -- [--seconds 60] [--seed 1] [--cluster] [--replicas] [--without fencing|catching-up|repeating]
import { fork } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { FaultyProxy } from '../support/faulty-proxy.cjs';
import { RedisServer } from '../support/redis-server.cjs';
import { RedisCluster, subscribersOn } from '../support/redis-topologies.cjs';
import { rpc } from '../support/rpc.cjs';
import { seeded } from '../../bench/random.mjs';
import { violations } from './check.mjs';
import { ofCluster, ofOneServer } from './faults.mjs';
import { buildWithout } from './weakened.mjs';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '60' },
    seed: { type: 'string', default: '1' },
    cluster: { type: 'boolean' },
    replicas: { type: 'boolean' },
    without: { type: 'string' },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds > 0 && Number.isInteger(seed)))
  throw new Error('Expected --seconds above 0 and a whole --seed, such as --seconds 60 --seed 1.');

/** Half of the processes get every pub/sub message this late. */
const LATE_MESSAGES_MS = 40;

/** With --replicas, loads read what the database held this long ago. */
const replicaLag = values.replicas ? 150 : 0;

const dist = values.without ? buildWithout(values.without) : resolve('dist');
const [random, latency] = [seeded(seed), seeded(-seed)];
const redis = await (values.cluster ? RedisCluster.start({ replicas: true }) : RedisServer.start());
/** For each key the times at which it was written. */
const history = [];
const [reads, writes, losses, cutOffs, outages] = [[], [], [], [], []];
const now = () => Number(process.hrtime.bigint()) / 1e6;
/** For each kind of fault how often it struck, and the needless loads from then until the next fault. */
const tally = new Map([['no fault yet', { count: 0, needless: 0 }]]);
let current = tally.get('no fault yet');
/** For each member with a long ttl and each key, the writes that had been made when it was last loaded. */
const loadedAfter = new Map();
let [clears, restores] = [0, 0];

const database = {
  async load(key, member) {
    const value = { key, version: (history[key] ?? []).findLastIndex((at) => at + replicaLag <= now()) + 1 };
    const state = member === 'rows' ? `${restores}` : `${value.version} ${clears}`;
    if (/1m|rows/.test(member) && loadedAfter.get(`${member} ${key}`) === state) current.needless++;
    loadedAfter.set(`${member} ${key}`, state);
    await sleep(latency() * 40);
    return value;
  },
  update(keys, clearsAll) {
    clears += Number(clearsAll);
    restores += Number(keys.length > 1);
    return keys.map((key) => (history[key] ??= []).push(now()));
  },
};

async function spawn(index, proxy) {
  const settings = {
    dist,
    index,
    port: proxy?.port ?? redis.port,
    seed: Math.floor(random() * 2 ** 31),
    skew: (index - 2) * 3_600_000,
    shards: values.cluster ? 6 : undefined,
    // A timer may fire a millisecond early.
    replicaLag: replicaLag && replicaLag + 2,
  };
  const child = fork(new URL('process.cjs', import.meta.url), [JSON.stringify(settings)]);
  child.on('exit', () => {
    if (!child.killed) throw new Error(`Process ${index} crashed.`);
  });
  const call = rpc(child, database);
  await call('start');
  const stop = async () => {
    const seen = await call('history');
    child.kill('SIGKILL');
    for (const read of seen.reads) reads.push(read);
    writes.push(...seen.writes);
  };
  return { index, proxy, call, stop };
}

const fleet = [];
async function replace({ index, proxy, stop }) {
  await stop();
  fleet[index] = await spawn(index, proxy);
}
/** A store that stays away gives no wrong answer, so the history would not show it. */
async function expectRecovery(ms) {
  const end = now() + ms;
  for (const { index, call } of fleet) {
    while ((await call('storeState')) !== 'up' && now() < end) await sleep(50);
    if (now() >= end) return void outages.push({ process: index, notRecoveredWithin: ms });
  }
}
/** Nor would it show a subscription that stays away, or one that was left behind. */
async function expectOneSubscriptionEach(ms) {
  for (const end = now() + ms; ; await sleep(200)) {
    const subscriptions = await subscribersOn(redis.nodes ?? [redis]);
    if (subscriptions === fleet.length) return;
    if (now() >= end) return void outages.push({ subscriptions, processes: fleet.length });
  }
}
const faults = (values.cluster ? ofCluster : ofOneServer)({ redis, fleet, random, replace, expectRecovery });

try {
  for (let index = 0; index < 4; index++) {
    const proxy = values.cluster ? undefined : await FaultyProxy.start(redis.port);
    if (proxy && index % 2) proxy.messageDelay = LATE_MESSAGES_MS;
    fleet.push(await spawn(index, proxy));
  }
  await fleet[0].call('burst');
  // Drawn from a bag, so that every fault comes once before any comes twice.
  for (let end = performance.now() + seconds * 1000, bag = []; performance.now() < end;) {
    await sleep(1000 + random() * 1000);
    // Faults would only hide what a missing safeguard lets through, by emptying the caches.
    if (values.without) continue;
    if (bag.length === 0) bag = Object.keys(faults);
    const [name] = bag.splice(Math.floor(random() * bag.length), 1);
    tally.set(name, (current = tally.get(name) ?? { count: 0, needless: 0 }));
    current.count++;
    // Entries that Redis has lost are no fault of a later burst's.
    if (/restart|flush|eviction|corruption/.test(name))
      for (const key of loadedAfter.keys()) if (key.startsWith('rows')) loadedAfter.delete(key);
    if (/restart|flush|eviction|failover|crashed|silent master/.test(name)) losses.push(now());
    const from = now();
    await faults[name]();
    if (/partition|pause|refused|silent connections/.test(name)) cutOffs.push({ from, to: now() });
  }
  await expectOneSubscriptionEach(15_000);
} finally {
  for (const { proxy, stop } of fleet) await stop().then(() => proxy?.stop());
  await redis.stop();
}

const found = [...outages, ...violations(reads, writes, { losses, cutOffs })];
const faultCount = [...tally.values()].reduce((sum, { count }) => sum + count, 0);
console.log(
  `Seed ${seed}, ${seconds} s: ${reads.length} calls, ${writes.length} writes, ${restores} restores, ${faultCount} faults, ${found.length} violations`,
);
if (!values.without) {
  for (const [name, { count, needless }] of tally)
    console.log(`  ${name}: ${count} times, ${needless} needless backend calls`);
  for (const read of found.slice(0, 5)) console.log(JSON.stringify(read));
}
process.exitCode = reads.length && writes.length && found.length > 0 === Boolean(values.without) ? 0 : 1;

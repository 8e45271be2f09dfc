// One process of the soak: it reads and writes at random, and hands its history to the parent.
const { setTimeout: sleep } = require('node:timers/promises');
const { clients, clusterClients } = require('../support/redis-clients.cjs');
const { rpc } = require('../support/rpc.cjs');
const { defineMembers, KEYS } = require('./members.cjs');

const { dist, index, port, seed, skew, shards, replicaLag } = JSON.parse(process.argv[2]);
const memokit = require(`${dist}/index.js`);
const { redisStore } = require(`${dist}/redis.js`);

const { configure, propagated, stats } = memokit;
const READERS = 8;
const { now: wallClock } = Date;
Date.now = () => wallClock() + skew;
const now = () => Number(process.hrtime.bigint()) / 1e6;

const { readable, invalidations, restore, rows } = defineMembers(memokit, (...args) =>
  parent('load', ...args),
);
/** A refresh is not repeated, so under `replicaLag` it may keep an old value. */
const kinds = invalidations.filter(({ isRefresh }) => !(isRefresh && replicaLag));
/** A restore changes every key. It is rare, since empty caches would hide what else goes wrong. */
const WRITES_PER_RESTORE = 150;

let history = { reads: [], writes: [] };
const unpropagated = new Set();

async function read(pick) {
  const { find, ...member } = readable[pick(readable.length)];
  const call = { process: process.pid, ...member, key: pick(KEYS), startedAt: now() };
  history.reads.push(call);
  // A message leaves out what is undefined, and then the call would pass for one that is still under way.
  call.value = (await find(call.key).catch((error) => ({ error: error.message }))) ?? null;
  call.endedAt = now();
}

async function write(pick) {
  const key = pick(KEYS);
  const kind = pick(WRITES_PER_RESTORE) ? kinds[pick(3 * kinds.length - 1) % kinds.length] : restore;
  const { invalidate, reachesPages, isRestore, isRefresh, clearsAll = false } = kind;
  const keys = isRestore ? [...Array(KEYS).keys()] : [key];
  const versions = await parent('update', keys, clearsAll);
  await invalidate(key);
  // With replicas the guarantee begins at the repeat.
  if (replicaLag) await sleep(replicaLag + 5);
  const write = { process: process.pid, reachesPages, isRestore, isRefresh, invalidatedAt: now() };
  keys.forEach((each, i) => unpropagated.add({ ...write, key: each, version: versions[i] }));
  if (
    await propagated().then(
      () => true,
      () => false,
    )
  ) {
    for (const each of unpropagated) history.writes.push({ ...each, propagatedAt: now() });
    unpropagated.clear();
  }
}

const parent = rpc(process, {
  async start() {
    const { seeded } = await import('../../bench/random.mjs');
    const random = seeded(seed);
    const pick = (count) => Math.floor(random() * count);
    const { client } = Object.values(shards ? clusterClients : clients)[index](port);
    configure({ store: redisStore(client, { shards }), replicaLag, onError() {} });
    const repeat = async (action, pause) => {
      for (;;) await action(pick).then(() => sleep(pick(pause)));
    };
    for (let i = 0; i < READERS; i++) repeat(read, 5);
    repeat(write, 300);
  },
  /** Many callers at once, on a member of their own whose keys are never invalidated. */
  burst: () => Promise.all(Array.from({ length: 3000 }, (_, i) => rows(i))).then(() => {}),
  stall: (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  storeState: () => stats().find(({ name }) => name === 'memokit').store,
  history() {
    const { reads, writes } = history;
    history = { reads: [], writes: [] };
    for (const read of reads) read.endedAt ??= now();
    return { reads, writes: [...writes, ...unpropagated] };
  },
});
process.on('disconnect', () => process.exit());

// One process of the soak: it reads and writes at random, and hands its history to the parent.
const { setTimeout: sleep } = require('node:timers/promises');
const { clients } = require('../__tests__/support/redis-clients.cjs');
const { rpc } = require('../__tests__/support/rpc.cjs');

const { dist, index, port, seed, skew } = JSON.parse(process.argv[2]);
const { cacheOf, configure, invalidateTags, memoize, propagated } = require(`${dist}/index.js`);
const { redisStore } = require(`${dist}/redis.js`);

const KEYS = 16;
const READERS = 8;
const { now: wallClock } = Date;
Date.now = () => wallClock() + skew;
const now = () => Number(process.hrtime.bigint()) / 1e6;

const members = [true, false].flatMap((local) =>
  [{ ttl: '1m' }, { ttl: 100, staleWhileRevalidate: '1m' }].map((times) => ({
    local,
    find: memoize((key) => parent('load', key), {
      ...times,
      scope: 'cluster',
      name: `${local} ${times.ttl}`,
      local,
      tags: (key) => [`key:${key}`],
      resultTags: ({ key }) => [`result:${key}`],
    }),
  })),
);

const INVALIDATIONS = [
  (key) => invalidateTags(`key:${key}`),
  (key) => invalidateTags(`result:${key}`),
  (key) => members.forEach(({ find }) => cacheOf(find).delete(key)),
  () => members.forEach(({ find }) => cacheOf(find).clear()),
];

let history = { reads: [], writes: [] };
const unpropagated = new Set();

async function read(pick) {
  const { local, find } = members[pick(members.length)];
  const call = { process: process.pid, local, key: pick(KEYS), startedAt: now() };
  call.value = await find(call.key).catch((error) => ({ error: error.message }));
  history.reads.push(call);
}

async function write(pick) {
  const key = pick(KEYS);
  const version = await parent('update', key);
  INVALIDATIONS[pick(10) % INVALIDATIONS.length](key);
  unpropagated.add({ process: process.pid, key, version, invalidatedAt: now() });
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
    const { seeded } = await import('../bench/random.mjs');
    const random = seeded(seed);
    const pick = (count) => Math.floor(random() * count);
    const { client } = Object.values(clients)[index](port);
    configure({ store: redisStore(client), onError() {} });
    const repeat = async (action, pause) => {
      for (;;) await action(pick).then(() => sleep(pick(pause)));
    };
    for (let i = 0; i < READERS; i++) repeat(read, 5);
    repeat(write, 300);
  },
  history() {
    const { reads, writes } = history;
    history = { reads: [], writes: [] };
    return { reads, writes: [...writes, ...unpropagated] };
  },
});
process.on('disconnect', () => process.exit());

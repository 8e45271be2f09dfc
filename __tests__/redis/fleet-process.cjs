// One process of a fleet, on a built package. Its methods run in the test, which so controls them.
const allClients = require('../support/redis-clients.cjs');
const { rpc } = require('../support/rpc.cjs');

const settings = JSON.parse(process.argv[2]);
const { dist = '../../dist', family = 'clients', port, skew = 0, options, connects = true } = settings;
const {
  batch,
  cacheOf,
  configure,
  Invalidate,
  invalidateAll,
  invalidateTags,
  memoize,
  propagated,
  stats,
} = require(`${dist}/index.js`);
const { redisStore } = require(`${dist}/redis.js`);
const { now } = Date;
Date.now = () => now() + skew;

const reports = [];
process.on('warning', (warning) => reports.push(warning));
const controller = new AbortController();
const shared = { scope: 'cluster', ttl: '1m', tags: (id) => [`id:${id}`] };
const load = async (id, _signal) => {
  const value = await parent('load', id);
  return settings.unstorable ? { value, format() {} } : value;
};
const find = memoize(load, {
  ...shared,
  name: 'users',
  resultTags: (value) => [`value:${value}`],
  ...options,
});
const findLocally = memoize(load, { tags: settings.innerIsUntagged ? undefined : shared.tags });
const page = memoize((id) => (settings.innerIsLocal ? findLocally : find)(id), {
  scope: 'cluster',
  name: 'pages',
  ttl: '1m',
});
const findBatch = batch?.((ids) => parent('load', ids).then((value) => ids.map(() => value)), {
  ...shared,
  name: 'rows',
  ...options,
});
const findCards = batch?.((ids) => findBatch(ids), {
  scope: 'cluster',
  name: 'cards',
  ttl: '1m',
  ...options,
});
const write = Invalidate({ tags: (tag) => [tag] })({}, 'write', { value: async (_tag) => 'written' }).value;
const { client, ready, end, quit } = allClients[family][settings.client](port, settings.clientOptions);
let store;

const parent = rpc(process, {
  async start() {
    if (connects) await ready;
    if (settings.selects !== undefined) await client.select(settings.selects);
    // Generous, since a busy test machine must not pass for a dead Redis.
    store = redisStore(client, { timeout: '1s', ...settings.store });
    configure({ store, onError: (error) => reports.push(error), ...settings.configuration });
  },
  find: (id) => find(id),
  findLocally,
  findAbortably: (id) => find(id, controller.signal),
  abort: () => controller.abort(new Error('left')),
  findMany: (id, callers) => Promise.all(Array.from({ length: callers }, () => find(id))),
  findEach: (ids) => Promise.all(ids.map((id) => find(id))),
  findBatch,
  findCards,
  page,
  cache: (action, ...args) => cacheOf(find)[action](...args),
  invalidate: (tags) => tags.forEach((tag) => invalidateTags(tag)),
  invalidateAll: () => (invalidateAll(), propagated()),
  write,
  propagated,
  block: (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  storeState: () => stats().find(({ name }) => name === 'memokit'),
  reports: () => reports.splice(0).map(({ code }) => code),
  messages: () => reports.splice(0).map(({ message }) => message),
  refuseInvalidations(shard) {
    store.shards[shard].invalidate = () => Promise.reject(new Error('out of reach'));
  },
  endClient: () => void end(),
  quitClient: quit,
  clientStatus: () => client.status,
  closeBothAtOnce(how, tag) {
    void { end, quit }[how]();
    invalidateTags(tag);
    return store.close();
  },
  closeOnceAlone(tag) {
    process.once('disconnect', async () => {
      await end();
      invalidateTags(tag);
      await store.close();
    });
  },
  closeStore: () => store.close(),
  async close() {
    await store.close();
    const answer = await client.ping();
    end();
    return answer;
  },
});

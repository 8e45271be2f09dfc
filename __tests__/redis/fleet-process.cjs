// One process of a fleet, on the built package. Its methods run in the test, which so controls them.
const {
  cacheOf,
  configure,
  Invalidate,
  invalidateTags,
  memoize,
  propagated,
} = require('../../dist/index.js');
const { redisStore } = require('../../dist/redis.js');
const { clients } = require('../support/redis-clients.cjs');
const { rpc } = require('../support/rpc.cjs');

const { client: clientName, port, skew = 0, options, connects = true } = JSON.parse(process.argv[2]);
const { now } = Date;
Date.now = () => now() + skew;

const reports = [];
const controller = new AbortController();
const find = memoize(async (id, _signal) => parent('load', id), {
  scope: 'cluster',
  name: 'users',
  ttl: '1m',
  tags: (id) => [`id:${id}`],
  resultTags: (value) => [`value:${value}`],
  ...options,
});
const write = Invalidate({ tags: (tag) => [tag] })({}, 'write', { value: async (_tag) => 'written' }).value;
const { client, ready, end } = clients[clientName](port);
let store;

const parent = rpc(process, {
  async start() {
    if (connects) await ready;
    // Generous, since a busy test machine must not pass for a dead Redis.
    store = redisStore(client, { timeout: '1s' });
    configure({ store, onError: ({ code }) => reports.push(code) });
  },
  find: (id) => find(id),
  findAbortably: (id) => find(id, controller.signal),
  abort: () => controller.abort(new Error('left')),
  findMany: (id, callers) => Promise.all(Array.from({ length: callers }, () => find(id))),
  cache: (action, ...args) => cacheOf(find)[action](...args),
  invalidate: (tags) => tags.forEach((tag) => invalidateTags(tag)),
  write,
  propagated,
  reports: () => reports.splice(0),
  async close() {
    await store.close();
    const answer = await client.ping();
    end();
    return answer;
  },
});

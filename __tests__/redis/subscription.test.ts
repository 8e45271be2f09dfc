// A subscription that fails while calls and invalidations go on, so that each miss finds a message missing.
import { redisStore } from 'memokit/redis';
import { deferred } from '../support';
import { clients } from '../support/redis-clients.cjs';
import { subscribersOn } from '../support/redis-topologies.cjs';
import { clientsOf, Fleet, until, untilDropped } from './fleet';

let fleet;
beforeEach(() => (fleet = new Fleet()).start());
afterEach(() => fleet.stop());

const subscribers = () => subscribersOn([fleet.redis]);

async function denyChannels() {
  await fleet.redis.command('ACL', 'SETUSER', 'default', 'resetchannels');
  // Redis 6.2 leaves those who have subscribed already connected.
  await fleet.redis.command('CLIENT', 'KILL', 'TYPE', 'pubsub');
}

/** Until the condition holds, `writer` invalidates and `reader` misses, without waiting for earlier calls. */
async function trafficUntil(reader, writer, condition, ms) {
  const calls = [];
  await until(async () => {
    await writer('invalidate', [`other:${calls.length}`]);
    calls.push(reader('find', `${fleet.runs.length} ${calls.length}`));
    return condition(calls.length);
  }, ms);
  expect(new Set(await Promise.all(calls))).toEqual(new Set(['old']));
}

/** Resolves to the number of connections that `reader` opens during 150 misses. */
async function connectionsUnderTraffic(reader, writer) {
  const { opened } = reader.proxy;
  await trafficUntil(reader, writer, (calls) => calls === 150);
  return reader.proxy.opened - opened;
}

async function warmPair(settings) {
  const pair = await fleet.spawnAll(settings, {});
  await fleet.warm(...pair);
  return pair;
}

describe.each(clientsOf(['clients', 'olderClients']))('with $client', (settings) => {
  test.each(['cutSubscription', 'silenceSubscription'])(
    'after %s one that is slow to connect gets the time for it',
    async (fault) => {
      const [reader, writer] = await warmPair(settings);
      const { proxy } = reader;
      const old = new Set(proxy.links);
      proxy.replyDelay = 200;
      proxy[fault]();
      const isBack = () => [...proxy.links].some((link) => link.subscribes && !old.has(link));
      await trafficUntil(reader, writer, isBack);
      await connectionsUnderTraffic(reader, writer);
      expect(proxy.opened - old.size).toBeLessThanOrEqual(4);
      expect([await subscribers(), await reader('reports')]).toEqual([2, []]);
    },
  );
});

test('one whose messages are only late is kept', async () => {
  const [reader, writer] = await warmPair({});
  reader.proxy.messageDelay = 100;
  expect(await connectionsUnderTraffic(reader, writer)).toBe(0);
});

test('one that was refused is not tried again for each miss', async () => {
  const [reader, writer] = await warmPair({});
  await denyChannels();
  await until(async () => (await reader('storeState')).errors > 0);
  expect(await connectionsUnderTraffic(reader, writer)).toBe(0);
  expect(await reader('messages')).toEqual([expect.stringContaining('may not use pub/sub')]);
});

test('one that keeps failing backs off, is reported once, and comes back', async () => {
  const [reader, writer] = await warmPair({});
  const { proxy } = reader;
  const { opened } = proxy;
  proxy.passesPubSub = false;
  proxy.cutSubscription();
  await trafficUntil(reader, writer, async () => (await reader('storeState')).errors > 0, 15_000);
  expect(proxy.opened - opened).toBeLessThanOrEqual(5);
  await writer('write', 'id:1');
  await untilDropped(reader);
  proxy.passesPubSub = true;
  await until(async () => (await subscribers()) === 2, 15_000);
  expect(await reader('messages')).toEqual([expect.stringContaining('subscription keeps failing')]);
});

test('one that is cut again and again, as by an idle timeout, does not back off', async () => {
  const process = await fleet.spawn();
  await fleet.warm(process);
  for (let cuts = 0; cuts < 6; cuts++) {
    process.proxy.cutSubscription();
    await until(async () => (await subscribers()) === 0);
    await until(async () => (await subscribers()) === 1, 2000);
    // Its answer follows the confirmation of the subscription.
    await process('find', `after ${cuts}`);
  }
  expect(await process('reports')).toEqual([]);
});

test.each(['node-redis 5', 'node-redis 6'])('one that is ended as %s connects stays ended', async (name) => {
  const asked = deferred();
  let isClientReady = false;
  const lookup = (_host, _options, answer) => {
    const found = () => answer(null, '127.0.0.1', 4);
    return isClientReady ? asked.resolve(found) : found();
  };
  const socket = { host: 'localhost', lookup, autoSelectFamily: false };
  const { client, ready, end } = clients[name](fleet.redis.port, { socket });
  await ready;
  isClientReady = true;
  try {
    const store = redisStore(client);
    store.sync().catch(() => {});
    const found = await asked.promise;
    await store.close();
    await client.ping();
    found();
    // The other connection is the one that asks.
    await until(async () => /connected_clients:2\r/.test(await fleet.redis.command('INFO', 'clients')), 2000);
  } finally {
    end();
  }
});

test('once a message has been missed, a sync does not wait for the next', async () => {
  await denyChannels();
  const { client, ready, end } = clients['ioredis 5'](fleet.redis.port);
  await ready;
  const [store, other] = [redisStore(client), redisStore(client)];
  const heard = [];
  store.watch({ invalidated: (tags) => heard.push(...tags), closing() {} });
  try {
    await store.sync();
    await other.invalidate(['first']);
    await store.sync();
    await other.invalidate(['second']);
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    await store.sync().finally(() => jest.useRealTimers());
    expect(heard).toEqual(['first', 'second']);
  } finally {
    await store.close();
    end();
  }
}, 5000);

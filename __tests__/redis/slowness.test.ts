// Slowness is not an outage, and an outage costs no more than it must.
import { setTimeout as sleep } from 'node:timers/promises';
import { clients } from '../support/redis-clients.cjs';
import { clientsOf, Fleet, isUp, until, untilDropped } from './fleet';

let fleet;
beforeEach(() => (fleet = new Fleet()).start());
afterEach(() => fleet.stop());

const range = (length) => Array.from({ length }, (_, i) => i);
const usual = { store: { timeout: 250 } };
const strict = { options: { local: false } };

test.each(['ioredis 5', 'node-redis 6'])(
  'reading 10,000 warm keys at once runs nothing, with %s',
  async (client) => {
    const writer = await fleet.spawn({ store: { timeout: '10s' } });
    await writer('findEach', range(10_000));
    const reader = await fleet.spawn({ ...usual, client });
    await reader('findEach', range(10_000));
    expect([fleet.runs.length, await reader('reports')]).toEqual([10_000, []]);
  },
);

test.each(Object.keys(clients))('start-up on a 100 ms link reports nothing, with %s', async (client) => {
  const process = await fleet.spawn({
    ...usual,
    client,
    replyDelay: 100,
    connects: client.startsWith('node'),
  });
  await fleet.warm(process);
  expect(await process('reports')).toEqual([]);
});

test('with ioredis, one reply that takes longer than the timeout to arrive is no outage', async () => {
  const [writer, reader] = await fleet.spawnAll({}, { ...usual, client: 'ioredis 5' });
  fleet.truth = 'x'.repeat(60_000);
  await writer('find', 1);
  await until(async () => (await fleet.redis.command('KEYS', '*:entry:*')).length === 1);
  reader.proxy.bytesPerMs = 100;
  await reader('find', 1);
  expect([fleet.runs.length, await reader('reports')]).toEqual([1, []]);
});

describe.each(clientsOf(['clients', 'olderClients']))('a read under way, with $client,', (settings) => {
  /** Other calls go on meanwhile, and neither their failures nor their answers may keep that one waiting. */
  async function expectAnswerAfter(fault, clientOptions) {
    const process = await fleet.spawn({ ...settings, clientOptions });
    await fleet.warm(process);
    process.proxy.replyDelay = 300;
    let answer;
    void process('find', 2).then((value) => (answer = value));
    await until(async () => (await fleet.redis.command('KEYS', '*:lease:*')).length);
    await fault(process.proxy);
    let key = 2;
    await until(async () => (await process('find', ++key), answer), 4000);
    expect(answer).toBe('old');
  }

  test('ends when Redis crashes, though the client would wait for ever', () =>
    expectAnswerAfter(() => fleet.redis.kill(), { maxRetriesPerRequest: null }));

  test('ends when the client reconnects and does not send it again', () =>
    expectAnswerAfter(
      (proxy) => {
        proxy.partition(true);
        proxy.partition(false);
        proxy.replyDelay = 0;
      },
      { autoResendUnfulfilledCommands: false },
    ));
});

test('neither a hiccup of Redis nor a stall of the event loop drops memory', async () => {
  const process = await fleet.spawn(usual);
  await fleet.warm(process);
  fleet.redis.pause();
  await process('find', 2);
  await sleep(100);
  fleet.redis.resume();
  await until(() => isUp(process));
  process.proxy.replyDelay = 100;
  for (let i = 0; i < 3; i++) await sleep(150).then(() => process('block', 1200));
  await fleet.redis.command('DEL', ...(await fleet.redis.command('KEYS', '*:entry:*')));
  await until(() => process('cache', 'has', 1));
  expect(await process('storeState')).toMatchObject({ errors: 1, store: 'up' });
});

test('a lease that was granted after the timeout is given up', async () => {
  const process = await fleet.spawn(usual);
  await fleet.warm(process);
  fleet.redis.pause();
  await process('find', 2);
  expect((await process('storeState')).store).toBe('down');
  fleet.redis.resume();
  await until(() => isUp(process));
  await until(async () => (await fleet.redis.command('KEYS', '*:lease:*')).length === 0, 1000);
});

test.each([
  ['is stored', () => {}, 'old'],
  ['is refused after an invalidation', (other) => other('write', 'id:1'), 'new'],
  ['is refused after a newer value', (other) => other('find', 1), 'new'],
])('the value of a process that was blocked past its lease %s', async (_, meanwhile, expected) => {
  const [holder, other] = await fleet.spawnAll(strict, strict);
  const run = await fleet.hold(holder);
  const blocked = holder('block', 3400);
  fleet.truth = 'new';
  await until(async () => (await fleet.redis.command('KEYS', '*:lease:*')).length === 0);
  await meanwhile(other);
  run.finish();
  await Promise.all([blocked, run.result]);
  expect(await other('find', 1)).toBe(expected);
});

test('with `offline` memory answers, fills and stands in while Redis is away, and then hears what it missed', async () => {
  const options = { ttl: 1000, staleIfError: '1m' };
  const [patient, plain, writer] = await fleet.spawnAll(
    { options, store: { offline: '1m' } },
    { options },
    {},
  );
  await fleet.warm(patient, plain);
  for (const { proxy } of [patient, plain]) proxy.partition(true);
  await sleep(2000);
  const [rescued, failed] = [await fleet.hold(patient), await fleet.hold(plain)];
  for (const run of [rescued, failed]) run.reject(new Error('down'));
  expect(await Promise.allSettled([rescued.result, failed.result])).toMatchObject([
    { value: 'old' },
    { reason: { message: 'down' } },
  ]);
  await patient('find', 2);
  expect(await patient('cache', 'has', 2)).toBe(true);
  await writer('write', 'id:1');
  patient.proxy.partition(false);
  await until(() => isUp(patient));
  await sleep(500);
  const afterwards = await fleet.hold(patient);
  afterwards.reject(new Error('down'));
  await expect(afterwards.result).rejects.toThrow('down');
});

test('a store whose writes keep failing while its probes pass backs off, and is reported once', async () => {
  const process = await fleet.spawn(strict);
  await process('find', 0);
  await fleet.redis.command('ACL', 'SETUSER', 'default', '-set');
  let key = 0;
  for (const end = performance.now() + 3000; performance.now() < end; await sleep(5))
    await process('find', ++key);
  const refusals = Number(
    /cmdstat_set:.*rejected_calls=(\d+)/.exec(await fleet.redis.command('INFO', 'commandstats'))[1],
  );
  expect([refusals <= 6, await process('reports')]).toEqual([true, ['MEMOKIT_STORE']]);
  await fleet.redis.command('ACL', 'SETUSER', 'default', '+set');
  await until(() => isUp(process));
});

test('a waiter is woken by a message, and polls only as a fallback', async () => {
  const [holder, waiter] = await fleet.spawnAll({}, {});
  await waiter('find', 2);
  const run = await fleet.hold(holder);
  const call = waiter('find', 1);
  await until(async () => (await fleet.redis.command('PUBSUB', 'CHANNELS', '*:lease:*')).length === 1);
  waiter.proxy.silenceSubscription();
  run.finish();
  expect([await call, fleet.runs.length]).toEqual(['old', 2]);
});

test('processes do not take turns at a value that cannot be stored', async () => {
  const all = await fleet.spawnAll(
    ...Array(4).fill({ unstorable: true, options: { resultTags: undefined } }),
  );
  fleet.holding = true;
  const calls = Promise.all(all.map((process) => process('find', 1)));
  await until(async () => (await fleet.redis.command('PUBSUB', 'CHANNELS', '*:lease:*')).length === 1);
  const [channel] = await fleet.redis.command('PUBSUB', 'CHANNELS', '*:lease:*');
  await until(async () => (await fleet.redis.command('PUBSUB', 'NUMSUB', channel))[1] === 3);
  fleet.runs[0].finish();
  await until(() => fleet.runs.length === 4);
  fleet.runs.forEach((run) => run.finish());
  await calls;
  for (const process of all) expect(await process('cache', 'has', 1)).toBe(true);
  // From then on none of them waits at all.
  all.forEach((process) => process('find', 2));
  await until(() => fleet.runs.length === 8);
  await all[0]('write', 'id:1');
  await untilDropped(all[1]);
});

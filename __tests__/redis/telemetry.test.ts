// No cached value may reach a span, a report or a log.
import { execFileSync } from 'node:child_process';
import { inspect } from 'node:util';
import { memoize } from 'memokit';
import { takeReports } from '../support';
import { clients, olderClients } from '../support/redis-clients.cjs';
import { cluster, useRedis } from './use-redis';

const redis = useRedis();

/** As text, and as Node prints a Buffer. */
const SECRET = /SECRET|53 45 43 52 45 54|83,\s+69,\s+67,\s+82/;

test.each(Object.keys({ ...clients, ...olderClients }))(
  'neither when it is written nor when that is refused, with %s',
  (name) => {
    const output = execFileSync(process.execPath, [
      `${__dirname}/telemetry-process.cjs`,
      name,
      `${redis.server.port}`,
    ]);
    const { spans, reports } = JSON.parse(output);
    // OpenTelemetry finds ioredis by the name of its folder, which the other two versions do not have here.
    if (!/ioredis [46]/.test(name)) expect(spans).toContain('[cached values]');
    expect(reports).toContain('the Redis user needs');
    expect(spans + reports).not.toMatch(SECRET);
  },
);

test('nor when its write shares a script with reads', async () => {
  const { store, client } = redis;
  const read = (id) => store.read({ id, tags: ['tag'], maxAge: Infinity, seize: false });
  const { lease } = await read('written');
  const evalsha = jest.spyOn(client, 'evalsha');
  const entry = { value: 'SECRET', ttl: 60_000, keepFor: 60_000 };
  await Promise.all([read('before'), store.write('written', lease, ['tag'], entry), read('after')]);
  const sent = evalsha.mock.calls.map(String).filter((text) => /entry:(before|written|after)/.test(text));
  evalsha.mockRestore();
  expect(sent).toEqual([expect.stringMatching(/entry:before.*entry:written.*entry:after/)]);
  expect(sent[0]).not.toMatch(SECRET);
});

function expectOneReportWithoutSecret(code) {
  const reports = takeReports();
  expect(reports).toMatchObject([{ code, cause: { message: expect.any(String) } }]);
  expect(inspect(reports, { depth: null, showHidden: true })).not.toMatch(SECRET);
}

test('nor when the serializer refuses it', async () => {
  await memoize(async () => ({ card: 'SECRET', [Symbol('field')]: 1 }), cluster())();
  expectOneReportWithoutSecret('MEMOKIT_VALUE_NOT_STORABLE');
});

test.each([
  '[SECRET]',
  '[["BigInt","SECRET"]]',
  '[["URL","SECRET"]]',
  '[["RegExp","(SECRET"]]',
  '[["SECRET"]]',
])('nor when it is damaged, as in %s', async (damaged) => {
  const find = memoize(async () => 'value', cluster());
  await find();
  const [key] = await redis.client.keys('*:entry:*');
  await redis.client.set(key, (await redis.client.get(key)).replace('["value"]', damaged), 'KEEPTTL');
  expect(await find()).toBe('value');
  expectOneReportWithoutSecret('MEMOKIT_ENTRY_UNREADABLE');
});

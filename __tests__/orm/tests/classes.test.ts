import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { after, before, test } from 'node:test';
import { promisify } from 'node:util';
import Bluebird from 'bluebird';
import { instanceToPlain } from 'class-transformer';
import knex from 'knex';
import { Memoize, memoize } from 'memokit';
import { openLibraries, Writer } from './libraries';
import { url, useStore } from './support';

const store = useStore('classes');
const cluster = (name) => ({ scope: 'cluster', name, ttl: '1h' });
const takeReports = () => store.reports.splice(0).map(String).join('\n');
let libraries;
before(async () => (libraries = await openLibraries()));
after(() => Promise.all([libraries.close(), store.close()]));

test('what is not registered is answered rightly, and the report gives the line that mends it', async () => {
  const expectReport = (name, line, report = takeReports()) =>
    assert.ok(line ? report.includes(line) : !report, `${name}: ${report}`);
  for (const [name, [make, look, line]] of Object.entries(libraries.results)) {
    assert.deepEqual(look(await memoize(make, cluster(`unregistered ${name}`))()), look(await make()));
    expectReport(name, line);
  }
  for (const [name, [make, line]] of Object.entries(libraries.args)) {
    await memoize(async () => 1, cluster(`by unregistered ${name}`))(make(0));
    expectReport(name, line);
  }
});

test("once they are registered, a second process's hit equals the miss", async () => {
  libraries.register();
  const expected = {};
  for (const [name, [make, look]] of Object.entries(libraries.results))
    expected[name] = look(await memoize(make, cluster(name))());
  for (const [name, [make]] of Object.entries(libraries.args))
    expected[`by ${name}`] = await Promise.all(
      [0, 1].map((n) => memoize(async () => n, cluster(`by ${name}`))(make(n))),
    );
  const { stdout } = await promisify(execFile)(process.execPath, [`${__dirname}/second-process.js`]);
  assert.deepEqual(JSON.parse(stdout), JSON.parse(JSON.stringify({ seen: expected, reports: [] })));
  for (const name of Object.keys(libraries.args)) assert.deepEqual(expected[`by ${name}`], [0, 1]);
  assert.equal(takeReports(), '');
});

test('`clone: true` keeps @Exclude working, and structuredClone is reported', async () => {
  for (const [make, look] of Object.values(libraries.results))
    assert.deepEqual(look(await memoize(async () => make(), { clone: true })()), look(await make()));
  assert.equal(instanceToPlain(await memoize(libraries.writer, { clone: true })()).password, undefined);
  await memoize(libraries.writer, { clone: structuredClone })();
  assert.match(takeReports(), /Writer into a plain object/);
});

test("TypeORM's rows come in the order that was asked for", async () => {
  const names = memoize(async (order) =>
    (await libraries.dataSource.manager.find(Writer, { order })).map(({ name }) => name),
  );
  assert.deepEqual(
    [await names({ id: 'ASC', name: 'DESC' }), await names({ name: 'DESC', id: 'ASC' })],
    [
      ['Ada', 'Grace'],
      ['Grace', 'Ada'],
    ],
  );
});

test('a MikroORM entity is reported, and its plain data can be merged and changed', async () => {
  const { orm, Member, results } = libraries;
  await memoize(() => orm.em.fork().findOne(Member, 1), cluster('managed'))();
  assert.match(takeReports(), /instance of Member/);
  const cached = memoize(results['a MikroORM entity as plain data'][0], { clone: true });
  const em = orm.em.fork();
  em.merge(Member, await cached()).name = 'Augusta';
  await em.flush();
  assert.equal((await orm.em.fork().findOne(Member, 1)).name, 'Augusta');
});

test('a raw getter keeps a knex builder as it is, and runs no query', async () => {
  const db = knex({ client: 'pg', connection: url });
  const queries = [];
  db.on('query', ({ sql }) => queries.push(sql));
  class Writers {
    @Memoize({ raw: true }) get all() {
      return db('writers');
    }
  }
  assert.deepEqual(await new Writers().all.clone().where({ id: 2 }).pluck('name'), ['Grace']);
  assert.equal(queries.length, 1);
  await db.destroy();
});

test('a cancelled Bluebird promise blocks its key for 30 s at most', async ({ mock }) => {
  Bluebird.config({ cancellation: true });
  const cancelled = new Bluebird(() => {});
  const results = [cancelled, Promise.resolve('up')];
  const cached = memoize(() => results.shift(), { ttl: '1h' });
  const first = cached();
  cancelled.cancel();
  const later = Date.now() + 30_000;
  mock.method(Date, 'now', () => later);
  assert.deepEqual(await Promise.all([first, cached()]), ['up', 'up']);
  assert.match(takeReports(), /has not settled in 30 s/);
});

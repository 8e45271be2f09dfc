// Prisma's client, its `tx` and its computed rows are proxies, and its queries are lazy.
import assert from 'node:assert/strict';
import { after, afterEach, beforeEach, test } from 'node:test';
import { batch, cacheOf, Invalidate, Memoize, memoize, registerClass, watchTransactions } from 'memokit';
import { openPrisma } from './databases';
import { Prisma } from './generated/client';
import { useStore } from './support';

const [prisma, store] = [openPrisma(), useStore('prisma')];
after(() => Promise.all([prisma.$disconnect(), store.close()]));
afterEach(() => assert.deepEqual(store.reports.splice(0), []));
beforeEach(async () => {
  await prisma.$executeRawUnsafe('DROP TABLE IF EXISTS customers');
  await prisma.$executeRawUnsafe(
    "CREATE TABLE customers AS SELECT n AS id, 'Ada'::text AS name, 0.1::numeric(10, 2) AS balance FROM generate_series(1, 2) n",
  );
});

class Customers {
  @Memoize({ tags: (id) => [`customer:${id}`] })
  async name(id) {
    return (await prisma.customer.findUnique({ where: { id } })).name;
  }
  @Invalidate({ tags: (id) => [`customer:${id}`] })
  rename(id, name) {
    return prisma.customer.update({ where: { id }, data: { name } });
  }
}
const storedNames = async () =>
  (await prisma.customer.findMany({ orderBy: { id: 'asc' } })).map(({ name }) => name);

for (const isWatched of [false, true]) {
  test(`a list transaction of @Invalidate methods commits or rolls back as a whole, watched: ${isWatched}`, async (t) => {
    if (isWatched) t.after(watchTransactions(prisma, '$transaction'));
    const customers = new Customers();
    const read = async () => [await customers.name(1), await customers.name(2)];
    await assert.rejects(
      prisma.$transaction([customers.rename(1, 'Grace'), customers.rename(404, 'Grace')]),
      { code: 'P2025' },
    );
    assert.deepEqual([await storedNames(), await read()], Array(2).fill(['Ada', 'Ada']));
    const rows = await prisma.$transaction([customers.rename(1, 'Grace'), customers.rename(2, 'Joan')]);
    assert.deepEqual([rows.map(({ name }) => name), await read()], Array(2).fill(['Grace', 'Joan']));
  });
}

test('a query from @Invalidate runs and invalidates only when it is awaited', async () => {
  const customers = new Customers();
  await customers.name(1);
  const query = customers.rename(1, 'Grace');
  assert.deepEqual([await storedNames(), cacheOf(customers, 'name').has(1)], [['Ada', 'Ada'], true]);
  assert.deepEqual([(await query).name, await customers.name(1)], ['Grace', 'Grace']);
});

test('after a watch is undone, $transaction works and is not watched', async () => {
  const customers = new Customers();
  watchTransactions(prisma, '$transaction')();
  await prisma.$transaction(() => customers.name(1));
  assert.equal(cacheOf(customers, 'name').has(1), true);
});

test('the client, its models and a `tx` are compared by identity, also inside an options object', async () => {
  let runs = 0;
  const cached = memoize((_db) => ++runs);
  const twice = (db) => [db, db, { db }, { db }, db.customer, db.customer].map((arg) => cached(arg));
  assert.deepEqual(
    [twice(prisma), await prisma.$transaction(async (tx) => twice(tx)), twice(prisma.$extends({}))].flat(),
    [1, 2, 3, 4, 5, 6, 7, 8, 9].flatMap((run) => [run, run]),
  );
});

test('a batch merges the calls that pass one client, and awaits the lazy query in each place', async () => {
  const asked = [];
  const findMany = batch(
    async (ids, { db }) => (
      asked.push([ids, db === prisma]),
      ids.map((id) => db.customer.findUniqueOrThrow({ where: { id } }))
    ),
  );
  const answers = await Promise.allSettled([1, 404, 2].map((id) => findMany([id], { db: prisma })));
  assert.deepEqual(
    [answers.map(({ value, reason }) => value?.[0].id ?? reason.code), asked, cacheOf(findMany).size],
    [[1, 'P2025', 2], [[[1, 404, 2], true]], 2],
  );
});

test('computed fields and decimals survive `clone: true` and the store', async () => {
  const extended = prisma.$extends({
    result: { customer: { shouted: { needs: { name: true }, compute: ({ name }) => name.toUpperCase() } } },
  });
  const find = () => extended.customer.findMany({ where: { id: 1 } });
  const look = ([row]) => [
    row.name,
    row.shouted,
    row.balance.plus('0.2').toString(),
    row.balance instanceof Prisma.Decimal,
  ];
  registerClass(Prisma.Decimal, {
    name: 'Prisma.Decimal',
    encode: (decimal) => decimal.valueOf(),
    decode: (text) => new Prisma.Decimal(text),
  });
  for (const options of [{ clone: true }, { scope: 'cluster', name: 'computed', ttl: '1h', local: false }]) {
    let runs = 0;
    const cached = memoize(() => (runs++, find()), options);
    assert.deepEqual(
      [look(await cached()), look(await cached()), runs],
      [...Array(2).fill(['Ada', 'ADA', '0.3', true]), 1],
    );
  }
});

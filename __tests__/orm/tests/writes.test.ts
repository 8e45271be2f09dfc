// Lazy queries under @Invalidate, and the transactions that no watched method runs from beginning to end.
import assert from 'node:assert/strict';
import { AsyncResource } from 'node:async_hooks';
import { after, afterEach, beforeEach, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import {
  cacheOf,
  configure,
  inTransaction,
  Invalidate,
  invalidateTags,
  memoize,
  watchTransactions,
} from 'memokit';
import { Sequelize } from 'sequelize';
import { DataSource, EntityManager, EntitySchema } from 'typeorm';
import { openKnex, openKysely, openPostgresJs } from './databases';
import { url } from './support';

const [knex, reports] = [openKnex(), []];
configure({ onError: (error) => reports.push(error) });
after(() => knex.destroy());
afterEach(() => assert.deepEqual(reports.splice(0), []));
beforeEach(async () => {
  await knex.raw(
    "DROP TABLE IF EXISTS staff; CREATE TABLE staff AS SELECT n AS id, 'Ada'::text AS name FROM generate_series(1, 2) n",
  );
  invalidateTags('staff');
});

const stored = () => knex('staff').orderBy('id').pluck('name');
const names = memoize(async () => stored(), { tags: ['staff'] });

class Staff {
  @Invalidate({ tags: ['staff'] }) write(query) {
    return query();
  }
}
const write = (query) => new Staff().write(query);

test("knex's builder keeps `where` and `transacting`, and invalidates at the commit", async (t) => {
  t.after(watchTransactions(knex, 'transaction'));
  const rename = (name) => write(() => knex('staff').update({ name }));
  await names();
  await rename('Grace').where({ id: 1 });
  assert.deepEqual(await names(), ['Grace', 'Ada']);
  const rolledBack = knex.transaction(async (trx) => {
    await rename('Joan').transacting(trx);
    throw new Error('rolled back');
  });
  await assert.rejects(rolledBack, /rolled back/);
  let commit;
  const written = new Promise((resolve) => {
    commit = knex.transaction((trx) =>
      rename('Joan')
        .where({ id: 2 })
        .transacting(trx)
        .then(() => new Promise(resolve)),
    );
  });
  const letCommit = await written;
  assert.deepEqual(await names(), ['Grace', 'Ada']);
  letCommit();
  await commit;
  assert.deepEqual(await names(), ['Grace', 'Joan']);
});

test("Drizzle's builder keeps its methods, and invalidates through `await` and `execute`", async (t) => {
  const db = drizzle(url);
  t.after(() => db.$client.end());
  const staff = pgTable('staff', { id: integer(), name: text() });
  const rename = (name) => write(() => db.update(staff).set({ name }));
  await names();
  assert.deepEqual(await rename('Grace').where(eq(staff.id, 1)).returning(), [{ id: 1, name: 'Grace' }]);
  assert.deepEqual(await names(), ['Grace', 'Ada']);
  await rename('Joan').where(eq(staff.id, 2)).execute();
  assert.deepEqual(await names(), ['Grace', 'Joan']);
});

test('a query of postgres.js stays lazy, and invalidates also if it is only executed', async (t) => {
  const sql = await openPostgresJs();
  t.after(() => sql.end());
  const rename = (name) => write(() => sql`UPDATE staff SET name = ${name} RETURNING id`);
  await names();
  const query = rename('Grace');
  assert.deepEqual([await stored(), cacheOf(names).has()], [['Ada', 'Ada'], true]);
  assert.deepEqual(
    [[...(await query.values())], await names()],
    [
      [[1], [2]],
      ['Grace', 'Grace'],
    ],
  );
  rename('Joan').execute();
  while (cacheOf(names).has()) await sleep(5);
  assert.deepEqual(await names(), ['Joan', 'Joan']);
});

const EARLY_RETURNS = {
  "Kysely's `transaction`": async () => {
    const db = openKysely();
    watchTransactions(db, 'transaction');
    await db.transaction().execute(async () => {});
    await db.destroy();
  },
  "better-sqlite3's `transaction`": () => {
    const db = new Database(':memory:');
    watchTransactions(db, 'transaction');
    db.transaction(() => {})();
  },
  "knex's `transaction` without a callback": async (t) => {
    t.after(watchTransactions(knex, 'transaction'));
    await (await knex.transaction()).commit();
  },
  "Sequelize's `transaction` without a callback": async () => {
    const sequelize = new Sequelize(url, { logging: false });
    watchTransactions(sequelize, 'transaction');
    await (await sequelize.transaction()).commit();
    await sequelize.close();
  },
};

for (const [name, use] of Object.entries(EARLY_RETURNS)) {
  test(`watching ${name} is reported`, async (t) => {
    await use(t);
    assert.match(reports.splice(0).join(), /returned before its work had run/);
  });
}

test('inside inTransaction, better-sqlite3 reads its own write and caches nothing that is rolled back', () => {
  const db = new Database(':memory:').exec("CREATE TABLE staff AS SELECT 'Ada' AS name");
  const name = memoize(() => db.prepare('SELECT name FROM staff').pluck().get(), { tags: ['staff'] });
  const seen = [name()];
  const rename = db.transaction((to, fails) => {
    write(() => db.prepare('UPDATE staff SET name = ?').run(to));
    seen.push(name());
    if (fails) throw new Error('rolled back');
  });
  assert.throws(() => inTransaction(() => rename('Grace', true)), /rolled back/);
  seen.push(name());
  inTransaction(() => rename('Joan'));
  assert.deepEqual([...seen, name()], ['Ada', 'Grace', 'Ada', 'Joan', 'Joan']);
});

/** `beforeCommit` is called by a subscriber, inside the transaction that `save` opens. */
async function typeOrmSave(t, beforeCommit) {
  const Person = new EntitySchema({
    name: 'staff',
    columns: { id: { type: Number, primary: true }, name: { type: String } },
  });
  const source = await new DataSource({ type: 'postgres', url, entities: [Person] }).initialize();
  t.after(() => source.destroy());
  source.subscribers.push({ afterUpdate: beforeCommit });
  return () => source.getRepository(Person).save({ id: 1, name: 'Grace' });
}

/** Reads in a context that is outside whatever the caller is inside. */
const readElsewhere = AsyncResource.bind(() => names());

test("@Invalidate around TypeORM's `save` acts after the commit of its transaction", async (t) => {
  await write(await typeOrmSave(t, readElsewhere));
  assert.deepEqual(await names(), ['Grace', 'Ada']);
});

test("a subscriber's invalidation holds only if `save` itself is watched", async (t) => {
  t.after(watchTransactions(EntityManager.prototype, 'transaction'));
  const save = await typeOrmSave(t, () => (invalidateTags('staff'), readElsewhere()));
  await save();
  const unwatched = await names();
  await knex('staff').update({ name: 'Ada' });
  t.after(watchTransactions(EntityManager.prototype, 'save'));
  await save();
  assert.deepEqual(
    [unwatched, await names()],
    [
      ['Ada', 'Ada'],
      ['Grace', 'Ada'],
    ],
  );
});

test("in Sequelize's afterCommit hook others get the old value until the hook invalidates", async (t) => {
  const sequelize = new Sequelize(url, { logging: false });
  t.after(() => sequelize.close());
  watchTransactions(sequelize, 'transaction');
  const seen = [];
  await sequelize.transaction(async (transaction) => {
    await write(() => sequelize.query("UPDATE staff SET name = 'Grace'", { transaction }));
    await readElsewhere();
    transaction.afterCommit(async () => {
      seen.push(await readElsewhere());
      invalidateTags('staff');
      seen.push(await readElsewhere());
    });
  });
  assert.deepEqual(seen, [
    ['Ada', 'Ada'],
    ['Grace', 'Grace'],
  ]);
});

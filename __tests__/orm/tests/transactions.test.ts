import assert from 'node:assert/strict';
import { after, afterEach, before, beforeEach, describe, test } from 'node:test';
import { cacheOf, Invalidate, Memoize } from 'memokit';
import { databases } from './databases';
import { deferred, useStore } from './support';

const store = useStore('transactions');
after(() => store.close());
afterEach(() => assert.deepEqual(store.reports, []));

for (const [library, open] of Object.entries(databases)) {
  describe(library, () => {
    let db;
    before(async () => (db = await open()));
    after(() => (db.undo(), db.close()));

    for (const scope of ['instance', 'cluster']) {
      describe(`in ${scope} scope`, () => {
        class Users {
          @Memoize({ scope, name: `${library} find`, ttl: '1h', tags: (id) => [`user:${id}`] })
          async find(id) {
            return (await db.query(`SELECT name FROM people WHERE id = ${id}`))[0].name;
          }
          @Memoize({ scope, name: `${library} page`, ttl: '1h' })
          async page(id) {
            await db.query('SELECT 1');
            return this.find(id);
          }
          @Invalidate({ tags: (id) => [`user:${id}`] })
          async rename(id, name) {
            await db.query(`UPDATE people SET name = '${name}' WHERE id = ${id}`);
          }
        }
        const users = new Users();
        const read = async () => [await users.find(7), await users.page(7)];

        beforeEach(async () => {
          await db.query('CREATE TABLE IF NOT EXISTS people AS SELECT 7 AS id, $$$$::text AS name');
          await users.rename(7, 'Ada');
        });

        /** Runs `first` in a transaction, which stays open until `end` gives it more work. */
        async function begin(first) {
          const [started, gate] = [deferred(), deferred()];
          const done = db.transaction(async () => (started.resolve(await first()), (await gate.promise)()));
          return { result: await started.promise, end: (last = () => {}) => (gate.resolve(last), done) };
        }

        test('a transaction sees its own write, which nobody else does, before or after its rollback', async () => {
          const { result, end } = await begin(async () => (await users.rename(7, 'Grace'), read()));
          const meanwhile = await read();
          await assert.rejects(
            end(() => Promise.reject(new Error('rolled back'))),
            /rolled back/,
          );
          assert.deepEqual(
            [result, meanwhile, await read()],
            [
              ['Grace', 'Grace'],
              ['Ada', 'Ada'],
              ['Ada', 'Ada'],
            ],
          );
        });

        test('a read between a write and its commit is not served after it', async () => {
          const { end } = await begin(() => users.rename(7, 'Grace'));
          assert.deepEqual([await read(), cacheOf(users, 'page').has(7)], [['Ada', 'Ada'], true]);
          assert.deepEqual([await end(read), await read()], Array(2).fill(['Grace', 'Grace']));
        });

        test('a repeatable-read transaction does not cache its old snapshot', async () => {
          const { end } = await begin(
            async () => (
              await db.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ'),
              db.query('SELECT * FROM people')
            ),
          );
          await users.rename(7, 'Grace');
          assert.deepEqual(
            [await end(read), await read()],
            [
              ['Ada', 'Ada'],
              ['Grace', 'Grace'],
            ],
          );
        });

        test('ten transactions do not wait for a run that is waiting for one of their connections', async () => {
          const transactions = await Promise.all(
            Array.from({ length: 10 }, () => begin(() => db.query('SELECT 1'))),
          );
          const outside = users.find(7);
          assert.deepEqual(
            await Promise.all([...transactions.map(({ end }) => end(() => users.find(7))), outside]),
            Array(11).fill('Ada'),
          );
        });
      });
    }
  });
}

import { inTransaction, watchTransactions } from 'memokit';
import { flush, takeReports } from '../support';

class Builder {
  execute(work) {
    return work();
  }
}
class Entity {
  commit() {}
}
const work = async () => 'done';

test.each([
  ['a builder', () => new Builder(), []],
  ['a plain builder', () => ({ run() {} }), []],
  ['a function', (given) => () => given(), [function () {}]],
  ['an open transaction', async () => ({ commit() {}, rollback() {} }), []],
  ['nothing, and calls back later', (given) => void flush().then(given), [work]],
])(
  'a watched method that returns %s is reported once, unless a transaction is around it',
  async (_, transaction, args) => {
    const db = { transaction };
    watchTransactions(db, 'transaction');
    await inTransaction(() => db.transaction(...args));
    expect(takeReports()).toEqual([]);
    for (let i = 0; i < 2; i++) await db.transaction(...args);
    expect(takeReports()).toMatchObject([
      {
        code: 'MEMOKIT_INVALID_TARGET',
        message: expect.stringMatching(/'transaction'.*before its work had run.*inTransaction/),
      },
    ]);
  },
);

test.each([
  ['runs its callback', async (given) => (await flush(), given(), new Builder()), [work]],
  ['runs it at once', (given) => given(), [() => new Builder()]],
  ['runs a list', (queries) => Promise.all(queries), [[1]]],
  [
    'saves an entity of the class that it is given',
    async (Class) => Class === Entity && new Class(),
    [Entity],
  ],
  ['does its own work at once', (id) => ({ id }), [7]],
])('one that %s is not', async (_, transaction, args) => {
  const db = { transaction };
  watchTransactions(db, 'transaction');
  expect([await db.transaction(...args), takeReports()]).toEqual([await transaction(...args), []]);
});

test('nor is one that fails before it can begin', async () => {
  const db = { transaction: (_work) => Promise.reject(new Error('no connection')) };
  watchTransactions(db, 'transaction');
  await expect(db.transaction(work)).rejects.toThrow('no connection');
});

test('undoing gives the method back to a proxy that describes it as a field without a value', () => {
  const transaction = jest.fn();
  const db = new Proxy(Object.create({ transaction }), {
    getOwnPropertyDescriptor: () => ({ enumerable: true, configurable: true, writable: true }),
  });
  watchTransactions(db, 'transaction')();
  expect(db.transaction).toBe(transaction);
});

// @Invalidate on a method that returns a query which has not started. The ORM suite has the real libraries.
import { runInNewContext } from 'node:vm';
import Bluebird from 'bluebird';
import { cacheOf, inTransaction, Invalidate, memoize } from 'memokit';
import { deferred, flush } from '../support';

class Query {
  #conditions = [];
  runs = 0;
  gate = deferred();
  where(condition) {
    this.#conditions.push(condition);
    return this;
  }
  clone() {
    return Object.assign(new Query(), { gate: this.gate });
  }
  toSQL() {
    return this.#conditions.join();
  }
  execute() {
    this.runs++;
    return this.gate.promise;
  }
  then(resolve, reject) {
    return this.execute().then(resolve, reject);
  }
}

function setUp(result, options = { tags: ['row'] }) {
  class Users {
    @Invalidate(options) rename() {
      return result;
    }
  }
  const find = memoize(() => 'cached', { tags: ['row'] });
  find();
  return { find, returned: new Users().rename(), isCached: () => cacheOf(find).has() };
}

test('it keeps its methods, and neither runs nor invalidates by itself', async () => {
  const query = new Query();
  const { returned, isCached } = setUp(query);
  const sql = returned.where('a').where('b').toSQL();
  await flush();
  expect([sql, returned instanceof Query, query.runs, isCached()]).toEqual(['a,b', true, 0, true]);
});

describe.each(['resolve', 'reject'])('when it ends by %s', (settle) => {
  test.each([
    ['await', async (query) => await query],
    ['catch', (query) => query.catch((error) => Promise.reject(error))],
    ['finally', (query) => query.finally(() => {})],
    ['a method of its own', (query) => query.where('a').execute()],
    ['a query made from it', async (query) => await query.clone().where('a')],
  ])('after %s, it invalidates before its caller goes on', async (_, run) => {
    const query = new Query();
    const { returned, isCached } = setUp(query);
    const seen = (outcome) => [outcome, isCached()];
    const call = run(returned).then(seen, seen);
    await flush();
    expect(isCached()).toBe(true);
    query.gate[settle]('outcome');
    expect(await call).toEqual(['outcome', false]);
  });
});

test('result tags come from what it gives, also if it is frozen', async () => {
  const { returned, isCached } = setUp(Object.freeze({ then: (resolve) => resolve('row') }), {
    resultTags: (tag) => [tag],
  });
  expect([isCached(), await returned, isCached()]).toEqual([true, 'row', false]);
});

test('it belongs to the transaction in which it runs', async () => {
  const query = new Query();
  const [{ returned, find, isCached }, commit] = [setUp(query), deferred()];
  query.gate.resolve();
  const done = inTransaction(async () => (await returned, commit.promise));
  await flush();
  find();
  commit.resolve();
  await done;
  expect(isCached()).toBe(false);
});

test('a subclass of Promise that starts without `then` is heard too', async () => {
  class Lazy extends Promise {
    static get [Symbol.species]() {
      return Promise;
    }
    then(...callbacks) {
      this.execute();
      return super.then(...callbacks);
    }
  }
  let start;
  const query = Object.assign(new Lazy((resolve) => (start = resolve)), { execute: () => void start() });
  const { returned, isCached } = setUp(query);
  await flush();
  const before = isCached();
  returned.execute();
  await flush();
  expect([before, isCached()]).toEqual([true, false]);
});

test.each([
  ['Bluebird', () => Bluebird.resolve()],
  ['another realm', () => runInNewContext('Promise.resolve()')],
  ['a plain subclass', () => class extends Promise {}.resolve()],
])('a promise of %s invalidates though nobody waits for it', async (_, make) => {
  const { isCached } = setUp(make());
  await flush().then(flush);
  expect(isCached()).toBe(false);
});

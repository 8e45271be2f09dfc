// Runs in a folder where memokit is installed with none of its peers.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import * as esm from 'memokit';
import * as esmRedis from 'memokit/redis';
import * as esmRequest from 'memokit/request';
import * as esmStrict from 'memokit/strict';

const require = createRequire(import.meta.url);
const cjs = require('memokit');

const PUBLIC =
  'Batch Dedupe Invalidate Memoize MemokitError addTags batch cacheKey cacheOf clearAllCaches clearCaches configure dedupe ' +
  'describeCaches inTransaction invalidateAll invalidateTags memoize propagated registerClass registerKey serializeKey stats subscribe uncached ' +
  'verifyHits watchTransactions';
for (const build of [esm, cjs]) assert.equal(Object.keys(build).sort().join(' '), PUBLIC);
for (const build of [esmRedis, require('memokit/redis')])
  assert.deepEqual(Object.keys(build), ['redisStore']);
for (const build of [esmStrict, require('memokit/strict')]) assert.deepEqual(Object.keys(build), []);
// Two builds are one version, so nothing below may be reported.
const reports = [];
esm.configure({ onError: (error) => reports.push(error) });
assert.notEqual(esm.Memoize, cjs.Memoize);

for (const [one, other, { runInRequest }] of [
  [esm, cjs, require('memokit/request')],
  [cjs, esm, esmRequest],
]) {
  let runs = 0;
  class Users {}
  Object.defineProperty(
    Users.prototype,
    'find',
    one.Memoize({ tags: ['users'] })(Users.prototype, 'find', { value: async () => ++runs }),
  );
  const users = new Users();
  const query = { ids: [1], by: Users };
  assert.deepEqual([await users.find(query), other.cacheOf(users, 'find').peek({ ...query })], [1, 1]);
  other.invalidateTags('users');
  assert.equal(await users.find(query), 2);
  other.clearAllCaches();
  assert.equal(await users.find(query), 3);
  assert.equal(other.describeCaches(Users).length, 1);
  assert.deepEqual(other.stats(), one.stats());
  assert.throws(() => one.memoize(), other.MemokitError);

  const inner = one.memoize(async () => 1, { tags: ['inner'] });
  const outer = other.memoize(async () => [await 0, await inner()]);
  const page = await outer();
  assert.notEqual(await one.inTransaction(outer), page);
  assert.equal(await outer(), page);
  one.invalidateTags('inner');
  assert.notEqual(await outer(), page);

  const perRequest = one.memoize(() => ++runs, { scope: 'request' });
  assert.deepEqual(
    runInRequest(() => [perRequest(), perRequest()]),
    [4, 4],
  );
}
assert.deepEqual(reports, []);

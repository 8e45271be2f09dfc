import { cacheOf, Dedupe, invalidateTags, Memoize } from 'memokit';
import { runInRequest } from 'memokit/request';
import { counter, deferred, flush } from '../support';

class Users {
  next = counter();
  @Memoize({ scope: 'request', tags: ['me'] }) current() {
    return this.next();
  }
  @Dedupe({ scope: 'request' }) async load() {
    return this.next();
  }
}

test('each request has its own cache, which follows async calls', async () => {
  const users = new Users();
  const request = () =>
    runInRequest(async () => [
      users.current(),
      await flush().then(() => users.current()),
      runInRequest(() => users.current()),
    ]);
  expect(await Promise.all([request(), request()])).toEqual([
    [1, 1, 3],
    [2, 2, 4],
  ]);
});

test('outside a request, and after it, nothing is cached or shared', async () => {
  const users = new Users();
  expect([users.current(), users.current(), await Promise.all([users.load(), users.load()])]).toEqual([
    1,
    2,
    [3, 4],
  ]);
  let leftover;
  await runInRequest(async () => {
    users.current();
    leftover = flush().then(() => [users.current(), users.current()]);
  });
  expect(await leftover).toEqual([6, 7]);
});

test('a callback that returns no promise keeps its scope for what it started', async () => {
  const users = new Users();
  const seen = await new Promise((resolve) =>
    runInRequest(() => void setImmediate(() => resolve([users.current(), users.current()]))),
  );
  expect(seen).toEqual([1, 1]);
});

test.each([
  ['a tag', () => invalidateTags('me'), 2],
  ['delete', (users) => cacheOf(users, 'current').delete(), 2],
  ['clear', (users) => cacheOf(users, 'current').clear(), 2],
  ['set', (users) => cacheOf(users, 'current').set([], 9), 1],
])('what a request reads after %s in another', async (_, invalidate, expected) => {
  const users = new Users();
  const gate = deferred();
  const reader = runInRequest(async () => [users.current(), await gate.promise.then(() => users.current())]);
  runInRequest(() => invalidate(users));
  gate.resolve();
  expect(await reader).toEqual([1, expected]);
});

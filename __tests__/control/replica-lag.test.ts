import {
  cacheOf,
  clearCaches,
  configure,
  inTransaction,
  Invalidate,
  invalidateAll,
  invalidateTags,
  Memoize,
  memoize,
  propagated,
} from 'memokit';
import { backend, collectGarbage, counter, deferred, thrownBy } from '../support';

beforeEach(() => {
  jest.useFakeTimers();
  configure({ replicaLag: '100ms' });
});
afterEach(() => configure({ replicaLag: undefined }));

class Users {
  next = counter();
  @Memoize({ tags: ['user'] }) find() {
    return this.next();
  }
  @Memoize page() {
    return this.find();
  }
  @Invalidate({ tags: ['user'] }) rename() {}
  @Invalidate({ members: ['find'] }) renameAll() {}
}

test.each([
  ['a tag', () => invalidateTags('user'), 'page'],
  ['@Invalidate', (users) => users.rename(), 'page'],
  ['invalidateAll', invalidateAll, 'page'],
  ['members', (users) => users.renameAll(), 'find'],
  ['delete', (users) => cacheOf(users, 'find').delete(), 'find'],
  ['clearCaches', clearCaches, 'page'],
])(
  'what is read just after %s lives until the lag is over, and what is read then stays',
  (_, invalidate, name) => {
    const users = new Users();
    invalidate(users);
    const readAfter = (ms) => (jest.advanceTimersByTime(ms), users[name]());
    expect([0, 99, 1, 1000].map(readAfter)).toEqual([1, 1, 2, 2]);
  },
);

test('each invalidation has its own repeat, and other entries are spared', () => {
  const [users, other] = [new Users(), memoize(counter(), { tags: ['other'] })];
  const readAfter = (ms) => (jest.advanceTimersByTime(ms), [users.find(), other()]);
  users.rename();
  jest.advanceTimersByTime(60);
  users.rename();
  expect([0, 40, 59, 1, 1000].map(readAfter)).toEqual([1, 2, 2, 3, 3].map((version) => [version, 1]));
});

test('a run that began within the lag and ends after it is not kept', async () => {
  const { runs, load } = backend();
  const cached = memoize(load, { resultTags: () => ['user'] });
  invalidateTags('user');
  const call = cached();
  jest.advanceTimersByTime(100);
  runs[0].resolve('old');
  expect([await call, cacheOf(cached).has()]).toEqual(['old', false]);
});

test('in a transaction the lag counts from the commit', async () => {
  const [users, commit] = [new Users(), deferred()];
  const done = inTransaction(() => (users.rename(), commit.promise));
  jest.advanceTimersByTime(500);
  commit.resolve();
  await done;
  expect([users.find(), jest.advanceTimersByTime(100), users.find()]).toEqual([1, undefined, 2]);
});

test('a value that is put in by `set` or by a setter comes from no replica, and stays', () => {
  const users = new Users();
  users.find();
  cacheOf(users, 'find').set([], 'seeded');
  class Box {
    @Memoize get size() {
      return 1;
    }
    set size(_size) {}
  }
  new Box().size = 2;
  expect([jest.getTimerCount(), users.find()]).toEqual([0, 'seeded']);
});

test('the wait holds up no `propagated`, keeps no instance alive, and takes one timer for a loop', async () => {
  const ref = (() => {
    const users = new Users();
    for (let i = 0; i < 1000; i++) {
      invalidateTags(`user:${i}`);
      users.renameAll();
    }
    return new WeakRef(users);
  })();
  await propagated();
  await collectGarbage();
  expect([ref.deref(), jest.getTimerCount()]).toEqual([undefined, 1]);
  jest.advanceTimersByTime(100);
});

test('without it nothing is repeated, and what is no duration is refused', () => {
  configure({ replicaLag: undefined });
  new Users().rename();
  expect(jest.getTimerCount()).toBe(0);
  for (const replicaLag of ['soon', -1, Infinity])
    expect(thrownBy(() => configure({ replicaLag })).message).toContain('Expected a duration');
});

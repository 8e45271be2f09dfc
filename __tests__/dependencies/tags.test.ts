import { cacheOf, Invalidate, invalidateTags, Memoize, memoize, propagated } from 'memokit';
import { firstValueFrom, Subject } from 'rxjs';
import { backend, counter, flush, takeReports, thrownBy } from '../support';

test('invalidateTags reaches every instance and scope, and only what carries the tag', async () => {
  const next = counter();
  class Users {
    @Memoize({ tags: (id) => [`user:${id}`, 'users'] }) find(_id) {
      return next();
    }
    @Memoize({ scope: 'class', tags: ['user:1'] }) get first() {
      return next();
    }
  }
  const [a, b] = [new Users(), new Users()];
  const read = () => [a.find(1), b.find(1), a.find(2), a.first];
  read();
  invalidateTags('user:1');
  expect(cacheOf(a, 'find').size).toBe(1);
  expect(read()).toEqual([5, 6, 3, 7]);
  thrownBy(() => invalidateTags(7, 'users'));
  expect(read()).toEqual([8, 9, 10, 7]);
  await expect(propagated()).resolves.toBeUndefined();
});

describe('a tag learned from the result', () => {
  const byEmail = () => {
    const { runs, load } = backend();
    return { runs, cached: memoize(load, { resultTags: (user) => [`user:${user.id}`] }) };
  };

  test('sends those who joined after its invalidation to a new run, and only those', async () => {
    const { runs, cached } = byEmail();
    const calls = [cached()];
    invalidateTags('user:8');
    calls.push(cached());
    invalidateTags('user:7');
    calls.push(cached(), cached());
    runs[0].resolve({ id: 7, name: 'old' });
    await flush();
    runs[1].resolve({ id: 7, name: 'new' });
    expect((await Promise.all(calls)).map(({ name }) => name)).toEqual(['old', 'old', 'new', 'new']);
    expect([runs.length, cacheOf(cached).peek().name]).toEqual([2, 'new']);
  });

  test('counts as invalidated once too many invalidations have passed to tell', async () => {
    const { runs, cached } = byEmail();
    const call = cached();
    invalidateTags('user:7');
    for (let i = 0; i < 30_000; i++) invalidateTags(`other:${i}`);
    runs[0].resolve({ id: 7 });
    await call;
    expect(cacheOf(cached).has()).toBe(false);
  });
});

const fail = () => {
  throw new Error('bug');
};

test.each([
  { key: fail },
  { tags: fail },
  { resultTags: fail },
  { ttl: fail },
  { deps: fail },
  { tags: () => 'user' },
  { tags: () => ['user', 7] },
  { resultTags: () => [undefined] },
])('a bad callback is reported with the name, and the call runs uncached: %p', async (options) => {
  const next = counter();
  class Shaky {
    @Memoize(options) async find() {
      return next();
    }
  }
  const shaky = new Shaky();
  expect([await shaky.find(), await shaky.find()]).toEqual([1, 2]);
  const message = expect.stringMatching(new RegExp(`^Shaky.find: .*\`${Object.keys(options)[0]}\``));
  expect(takeReports()).toMatchObject(Array(2).fill({ code: 'MEMOKIT_CALLBACK', message }));
});

describe('@Invalidate', () => {
  function users(options = { tags: (user) => [`user:${user.id}`] }) {
    class Users {
      @Memoize({ tags: ['user:1'] }) find() {
        return 'cached';
      }
      @Invalidate(options) write(user, action) {
        return action(user);
      }
    }
    const instance = new Users();
    instance.find();
    return {
      write: (action) => instance.write({ id: 1 }, action),
      isCached: () => cacheOf(instance, 'find').has(),
    };
  }

  test.each(['resolve', 'reject'])('acts on %s, before the caller continues', async (settle) => {
    const { runs, load } = backend();
    const { write, isCached } = users();
    const seen = (outcome) => [outcome, isCached()];
    const call = write(load).then(seen, seen);
    await flush();
    expect(isCached()).toBe(true);
    runs[0][settle]('outcome');
    expect(await call).toEqual(['outcome', false]);
  });

  test.each([
    ['tags, read before the method changes its argument', undefined],
    ['resultTags', { resultTags: (result) => [`user:${result - 1}`] }],
    ['members', { members: ['find'] }],
  ])('acts on a synchronous method: %s', (_, options) => {
    const { write, isCached } = users(options);
    expect([write((user) => ++user.id), isCached()]).toEqual([2, false]);
  });

  test('acts on a throw', () => {
    const { write, isCached } = users();
    expect(() => write(fail)).toThrow('bug');
    expect(isCached()).toBe(false);
  });

  test.each(['complete', 'error', 'next'])(
    "acts when an Observable's subscription ends by %s",
    async (ending) => {
      const { write, isCached } = users();
      const source = new Subject();
      const call = firstValueFrom(write(() => source.asObservable())).then(isCached, isCached);
      expect(isCached()).toBe(true);
      source[ending]('outcome');
      expect(await call).toBe(false);
    },
  );

  test('reports bad tags and names, and does all else', () => {
    const { write, isCached } = users({ tags: () => [7, 'user:1'], resultTags: fail, members: ['fnd'] });
    expect([write(() => 'done'), isCached()]).toEqual(['done', false]);
    expect(takeReports().map(({ message }) => message)).toEqual(
      ['`tags`', '`resultTags`', "'fnd'"].map((what) => expect.stringMatching(`^Users.write: .*${what}`)),
    );
  });
});

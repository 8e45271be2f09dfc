import { cacheOf, clearAllCaches, invalidateTags, Memoize, memoize } from 'memokit';
import { runInRequest } from 'memokit/request';
import { lastValueFrom, of } from 'rxjs';
import { counter, deferred, takeCodes } from '../support';

beforeEach(() => jest.useFakeTimers());

test('an entry expires when it has gone unread for `idle`, and at its ttl however often it is read', () => {
  class Session {
    next = counter();
    @Memoize({ idle: 10, ttl: 25 }) get id() {
      return this.next();
    }
  }
  const session = new Session();
  const after = (ms) => (jest.advanceTimersByTime(ms), session.id);
  expect([after(0), after(9), after(9), after(7), after(9), after(10)]).toEqual([1, 1, 1, 2, 2, 3]);
  jest.advanceTimersByTime(9);
  expect([cacheOf(session, 'id').has(), after(1)]).toEqual([true, 4]);
});

describe('maxBytes', () => {
  test.each(['adaptive', 'lru'])(
    'evicts until the new value fits, and does not keep one that never can: %s',
    (eviction) => {
      const cached = memoize((bytes) => bytes, {
        maxBytes: '1kB',
        sizeOf: (bytes) => bytes,
        eviction,
        max: Infinity,
      });
      const kept = (...sizes) =>
        sizes.map((bytes) => cached(bytes)) &&
        [300, 301, 302, 700, 1025].filter((bytes) => cacheOf(cached).has(bytes));
      expect([kept(300, 301, 302), kept(700), kept(1025)]).toEqual([
        [300, 301, 302],
        [302, 700],
        [302, 700],
      ]);
    },
  );

  test('counts long keys, all that an Observable emitted, and a cycle once', async () => {
    const long = 'x'.repeat(3000);
    const ring = { name: 'ring' };
    ring.self = ring;
    const cached = memoize((_key, values) => of(...values()), { maxBytes: 2000, key: (key) => key });
    for (const [key, values] of [
      [long, [1]],
      ['many', [long, 1]],
      ['ring', [ring]],
    ])
      await lastValueFrom(cached(key, () => values));
    expect([long, 'many', 'ring'].map((key) => cacheOf(cached).has(key))).toEqual([false, false, true]);
  });

  test('a `sizeOf` that fails is reported, and nothing is kept', () => {
    const cached = memoize(counter(), { maxBytes: 100, sizeOf: () => NaN });
    expect([cached(), cached(), takeCodes()]).toEqual([1, 2, Array(2).fill('MEMOKIT_CALLBACK')]);
  });
});

describe('dispose', () => {
  function disposing(options) {
    const [gone, next] = [[], counter()];
    const inner = memoize(() => 1, { tags: ['inner'] });
    const cached = memoize((_id) => (inner(), next()), {
      tags: ['own'],
      dispose: (...args) => gone.push(args),
      ...options,
    });
    return { gone, cached };
  }

  test.each([
    ['evicted', (cached) => cached(2)],
    ['expired', (cached) => (jest.advanceTimersByTime(10), cacheOf(cached).has(2))],
    ['invalidated', () => invalidateTags('own')],
    ['invalidated', () => invalidateTags('inner')],
    ['invalidated', (cached) => cacheOf(cached).delete(1)],
    ['invalidated', (cached) => cacheOf(cached).clear()],
    ['invalidated', clearAllCaches],
    ['replaced', (cached) => cacheOf(cached).set([1], 2)],
    ['replaced', (cached) => cacheOf(cached).refresh(1)],
  ])('is called once, with %p: %#', (reason, action) => {
    const { gone, cached } = disposing({ max: 1, ttl: 10 });
    cached(1);
    action(cached);
    expect(gone).toEqual([[1, reason]]);
    cacheOf(cached).clear();
    expect(gone.filter(([value]) => value === 1)).toHaveLength(1);
  });

  test('is not called for a value that replaces itself', () => {
    const dispose = jest.fn();
    const cached = memoize(() => 'pool', { dispose });
    cached();
    cacheOf(cached).refresh();
    cacheOf(cached).set([], 'pool');
    expect([dispose.mock.calls, cacheOf(cached).has()]).toEqual([[], true]);
  });

  test('in request scope it is called when the request ends, or when another invalidates', async () => {
    const { gone, cached } = disposing({ scope: 'request' });
    const gate = deferred();
    const open = runInRequest(async () => (cached(), gate.promise));
    await runInRequest(async () => cached());
    cacheOf(cached).clear();
    gate.resolve();
    await open;
    expect(gone).toEqual([
      [2, 'expired'],
      [1, 'invalidated'],
    ]);
  });

  test('may use the cache, and its failure is reported', () => {
    const cached = memoize((id) => id, {
      max: 2,
      dispose(id) {
        cacheOf(cached).delete(id + 1);
        throw new Error('cannot close');
      },
    });
    expect([[1, 2, 3].map((id) => cached(id)), cacheOf(cached).size, takeCodes()]).toEqual([
      [1, 2, 3],
      0,
      Array(3).fill('MEMOKIT_CALLBACK'),
    ]);
  });
});

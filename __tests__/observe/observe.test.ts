import { configure, Dedupe, invalidateTags, Memoize, memoize, subscribe, uncached } from 'memokit';
import { counter, flush, statsOf, takeReports } from '../support';

test('stats and events tell what happened, and carry no arguments or values', async () => {
  class Counted {
    @Memoize({ max: 1 }) async find(id) {
      if (id === 'bad') throw new Error(id);
      return id;
    }
  }
  const [a, b] = [new Counted(), new Counted()];
  const events = [];
  const stop = subscribe((event) => events.push(event));
  await Promise.all([a.find('secret'), a.find('secret')]);
  await a.find('secret');
  await a.find('other');
  await b.find('bad').catch(() => {});
  stop();
  await a.find('other');
  expect(statsOf('Counted.find')).toEqual({
    name: 'Counted.find',
    hits: 2,
    misses: 3,
    joins: 1,
    staleHits: 0,
    evictions: 1,
    errors: 1,
  });
  expect(events.map(({ type }) => type)).toEqual([
    'miss',
    'join',
    'run',
    'hit',
    'miss',
    'eviction',
    'run',
    'miss',
    'run',
  ]);
  expect(events.at(-1)).toEqual({
    type: 'run',
    name: 'Counted.find',
    failed: true,
    durationMs: expect.any(Number),
  });
  expect(JSON.stringify(events)).not.toMatch(/secret|other|bad/);
});

test('a plain getter is counted and announced', () => {
  class Watched {
    @Memoize get size() {
      return 1;
    }
  }
  const watched = new Watched();
  const types = [];
  const stop = subscribe(({ type }) => types.push(type));
  expect(watched.size + watched.size).toBe(2);
  stop();
  expect([types, statsOf('Watched.size')]).toMatchObject([['miss', 'run', 'hit'], { hits: 1, misses: 1 }]);
});

test.each([
  [
    'throws',
    () => {
      throw new Error('bug');
    },
  ],
  ['rejects', () => Promise.reject(new Error('bug'))],
])('a listener that %s is reported, and the call goes on', async (_, listener) => {
  const cached = memoize(counter(), { name: 'heard' });
  cached();
  const stop = subscribe(listener);
  expect(cached()).toBe(1);
  stop();
  await flush();
  expect(takeReports()).toMatchObject([
    { code: 'MEMOKIT_CALLBACK', message: expect.stringMatching(/^heard: a listener/) },
  ]);
});

test('enabled: false bypasses @Memoize, while @Dedupe and invalidation go on', async () => {
  const next = counter();
  class Switched {
    @Memoize({ tags: ['switched'] }) find() {
      return next();
    }
    @Memoize get size() {
      return next();
    }
    @Dedupe async load() {
      return next();
    }
  }
  const switched = new Switched();
  expect([switched.find(), switched.size]).toEqual([1, 2]);
  configure({ enabled: false });
  configure({});
  expect([switched.find(), switched.size, await Promise.all([switched.load(), switched.load()])]).toEqual([
    3,
    4,
    [5, 5],
  ]);
  invalidateTags('switched');
  configure({ enabled: true });
  expect([switched.find(), switched.size]).toEqual([6, 2]);
});

test.each([
  ['by default', undefined],
  [
    'when onError throws',
    () => {
      throw new Error('bug');
    },
  ],
])('%s, reports go to console.warn once a minute', (name, onError) => {
  jest.useFakeTimers();
  const warn = jest.spyOn(console, 'warn').mockImplementation();
  configure({ onError });
  const cached = memoize(counter(), { name, ttl: () => 'soon' });
  for (let i = 0; i < 100; i++) cached();
  jest.advanceTimersByTime(60_000);
  expect([cached(), warn.mock.calls.length]).toEqual([101, 2]);
});

test('stats say why calls missed, and how many entries there are', () => {
  jest.useFakeTimers();
  const cached = memoize((id) => id, { name: 'explained', ttl: 10, tags: ['row'] });
  cached(1);
  jest.advanceTimersByTime(10);
  cached(1);
  invalidateTags('row');
  cached(1);
  uncached(() => cached(1));
  cached(2);
  expect(statsOf('explained')).toMatchObject({
    misses: 5,
    entries: 2,
    missesBy: { unseen: 2, expired: 1, invalidated: 1, bypassed: 1 },
  });
});

import { cacheOf, memoize } from 'memokit';
import { backend, counter, takeReports } from '../support';

beforeEach(() => jest.useFakeTimers());

test.each([
  [250, 250],
  ['250ms', 250],
  ['30s', 30_000],
  ['1.5h', 5_400_000],
  ['1.1h', 3_960_000],
  ['7d', 604_800_000],
  ['5 min', 300_000],
  ['2 Hours', 7_200_000],
  ['1h30m', 5_400_000],
  [' 1 hour, 30 minutes and 1 sec ', 5_401_000],
  ['.5s', 500],
  ['2 weeks', 1_209_600_000],
  ['5 MIN', 300_000],
])('a ttl of %p ends when it has fully elapsed', (ttl, ms) => {
  const cached = memoize(counter(), { ttl });
  cached();
  jest.advanceTimersByTime(ms - 1);
  expect(cached()).toBe(1);
  jest.advanceTimersByTime(1);
  expect(cached()).toBe(2);
  expect(jest.getTimerCount()).toBe(0);
});

test('the ttl counts from when the result is ready', async () => {
  const { runs, load } = backend();
  const cached = memoize(load, { ttl: 100 });
  const first = cached();
  jest.advanceTimersByTime(500);
  runs[0].resolve('slow');
  await first;
  jest.advanceTimersByTime(99);
  expect(cacheOf(cached).peek()).toBe('slow');
});

test('a ttl of 0 keeps nothing, though concurrent calls share', async () => {
  const next = counter();
  const cached = memoize(async () => next(), { ttl: 0 });
  expect([await Promise.all([cached(), cached()]), await cached(), cacheOf(cached).size]).toEqual([
    [1, 1],
    2,
    0,
  ]);
});

test('a ttl function decides for each result', () => {
  const cached = memoize((ttl) => ({ ttl }), { ttl: (result) => result.ttl });
  const ttls = [0, '1s', 2000, Infinity];
  ttls.forEach((ttl) => cached(ttl));
  jest.advanceTimersByTime(1000);
  expect(ttls.map((ttl) => cacheOf(cached).has(ttl))).toEqual([false, false, true, true]);
});

test.each([NaN, -1, '60', undefined, {}])(
  'a ttl function that returns %p is reported, and nothing is kept',
  (ttl) => {
    const cached = memoize(counter(), { name: 'prices', ttl: () => ttl });
    expect([cached(), cached()]).toEqual([1, 2]);
    expect(takeReports().map(({ message }) => message)).toEqual(
      Array(2).fill(expect.stringMatching(/^prices: `ttl` must return a duration/)),
    );
  },
);

test('a clock set back to before an entry expires it', () => {
  const cached = memoize(counter(), { ttl: '1h' });
  cached();
  jest.setSystemTime(Date.now() - 1);
  expect(cached()).toBe(2);
});

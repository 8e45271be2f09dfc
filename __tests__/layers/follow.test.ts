import { batch, cacheOf, dedupe, Memoize, memoize } from 'memokit';
import { lastValueFrom, mergeMap, of } from 'rxjs';
import { backend, counter, flush, thrownBy } from '../support';
import { oneRowOf } from '../support/readers';

beforeEach(() => jest.useFakeTimers());

// This test comes first, since members pass expiry on only once one follows all.
test('values from before the first such member do not hide an expiry from it', () => {
  const token = memoize(counter(), { ttl: 100 });
  const signed = memoize(() => `signed ${token()}`);
  const connection = memoize(counter(), { follow: false });
  expect([signed(), connection()]).toEqual(['signed 1', 1]);
  const header = memoize(() => signed(), { follow: 'all' });
  header();
  expect([cacheOf(header).inspect().expiresIn, connection()]).toEqual([100, 1]);
});

test('a header expires with the token that it is built on', async () => {
  const next = counter();
  class Api {
    @Memoize({ ttl: 100 }) async token() {
      return next();
    }
    @Memoize({ ttl: '1h', follow: 'all' }) async header() {
      return `Bearer ${await this.token()}`;
    }
    @Memoize async oldHeader() {
      return `Bearer ${await this.token()}`;
    }
  }
  const api = new Api();
  await api.oldHeader();
  jest.advanceTimersByTime(60);
  expect([await api.header(), cacheOf(api, 'header').inspect().expiresIn]).toEqual(['Bearer 1', 40]);
  jest.advanceTimersByTime(39);
  expect(cacheOf(api, 'header').has()).toBe(true);
  jest.advanceTimersByTime(1);
  expect([await api.header(), await api.oldHeader()]).toEqual(['Bearer 2', 'Bearer 1']);
});

describe.each([
  ['a member', (inner) => memoize(async () => inner())],
  ['a synchronous member', (inner) => memoize(() => inner())],
  ['a @Dedupe', (inner) => dedupe(async () => inner())],
  ['a batch', (inner) => oneRowOf(batch(async () => [inner()]))],
  [
    'an Observable',
    (inner) => {
      const watch = memoize(() => of(1).pipe(mergeMap(async () => inner())));
      return () => lastValueFrom(watch());
    },
  ],
])('through %s', (_, between) => {
  test.each([false, true])('the earliest expiry counts, after a hit there: %p', async (isWarm) => {
    const [short, long] = [memoize(() => 1, { ttl: 100 }), memoize(() => 2, { ttl: 500 })];
    const middle = between(() => long() + short());
    const outer = memoize(async () => middle(), { follow: 'all' });
    if (isWarm) await middle();
    await outer();
    expect(cacheOf(outer).inspect().expiresIn).toBe(100);
  });

  test('nothing is kept if an inner ttl function gave 0', async () => {
    const middle = between(memoize(() => 1, { ttl: () => 0 }));
    const outer = memoize(async () => middle(), { follow: 'all', ttl: '1h', staleIfError: '1h' });
    expect([await outer(), cacheOf(outer).size]).toEqual([1, 0]);
  });
});

test('its own ttl counts if that is shorter, and without any it never expires', () => {
  const [expiring, lasting] = [memoize(() => 1, { ttl: 500 }), memoize(() => 1)];
  const members = [
    memoize(() => expiring(), { follow: 'all', ttl: 100 }),
    memoize(() => lasting(), { follow: 'all' }),
  ];
  expect(members.map((each) => (each(), cacheOf(each).inspect().expiresIn))).toEqual([100, Infinity]);
});

test('what is built on a stale value is not kept', async () => {
  const { runs, load } = backend();
  const token = memoize(load, { ttl: 100, staleWhileRevalidate: '1h' });
  const header = memoize(async () => token(), { follow: 'all' });
  await Promise.all([token(), runs[0].resolve('old')]);
  jest.advanceTimersByTime(100);
  expect([await header(), cacheOf(header).size]).toEqual(['old', 0]);
  runs[1].resolve('new');
  await flush();
  expect([await header(), cacheOf(header).size]).toEqual(['new', 1]);
});

test('a getter follows all too, and `follow: false` on the way hides what is beneath it', () => {
  const token = memoize(() => 1, { ttl: 100 });
  const report = memoize(() => token(), { ttl: 500, follow: false });
  class Page {
    @Memoize({ follow: 'all' }) get body() {
      return report();
    }
  }
  const page = new Page();
  expect([page.body, cacheOf(page, 'body').inspect().expiresIn]).toEqual([1, 500]);
});

test('a @Dedupe keeps nothing, and refuses it', () => {
  expect(thrownBy(() => dedupe(() => 1, { follow: 'all' })).message).toMatch(
    /`follow` got 'all'. Expected true or false/,
  );
});

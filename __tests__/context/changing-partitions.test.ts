// The partition is read from an object that the application can change while a call is under way.
import { AsyncLocalStorage } from 'node:async_hooks';
import { batch, cacheOf, configure, dedupe, inTransaction, invalidateTags, memoize } from 'memokit';
import { defer, from, lastValueFrom, map, Subject, toArray } from 'rxjs';
import { counter, deferred, flush, takeCodes, takeReports } from '../support';
import { lastValueOf } from '../support/readers';

const sessions = new AsyncLocalStorage();
const tenant = () => sessions.getStore().tenant;
const as = (session, action) =>
  sessions.run(typeof session === 'string' ? { tenant: session } : session, action);
const slowly = async () => (await flush(), tenant());
const outcomes = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) => value ?? reason.code ?? reason);

beforeEach(() => configure({ partition: tenant }));
afterEach(() => configure({ partition: undefined }));

test.each([
  ['', (work) => work()],
  [' inside a transaction', inTransaction],
])('a batch that would start under another partition rejects%s', async (_, inside) => {
  const findMany = batch(async (ids) => ids.map(tenant), { retryAfter: '1m' });
  const session = { tenant: 'a' };
  const calls = () => outcomes([findMany([1]), ((session.tenant = 'b'), findMany([1]))]);
  expect(await as(session, () => inside(calls))).toEqual(['MEMOKIT_PARTITION', ['b']]);
  expect([await as('a', () => findMany([1])), takeCodes()]).toEqual([['a'], ['MEMOKIT_PARTITION']]);
});

test('when it changes during a batch, only the caller in whose context that ran gets the rows', async () => {
  const gate = deferred();
  const findMany = batch(async (ids) => (await gate.promise, ids.map(tenant)));
  const session = { tenant: 'a' };
  const calls = outcomes([
    as(session, () => findMany([1, 2])),
    as('a', () => findMany([3])),
    as('a', () => findMany([1])),
  ]);
  await flush();
  session.tenant = 'b';
  gate.resolve();
  expect([await calls, takeCodes()]).toEqual([
    [['b', 'b'], 'MEMOKIT_PARTITION', ['a']],
    ['MEMOKIT_PARTITION'],
  ]);
  expect(await as('a', () => findMany([1, 2, 3]))).toEqual(['a', 'a', 'a']);
});

test.each([
  ['@Memoize', () => memoize(slowly)],
  ['@Dedupe', () => dedupe(slowly)],
  ['a cluster member', () => memoize(slowly, { scope: 'cluster', name: 'changing', ttl: '1h' })],
  ['a failure', () => memoize(async () => Promise.reject(await slowly()), { retryAfter: '1m' })],
  ['an Observable', () => lastValueOf(memoize(() => defer(slowly)))],
])('the result of %s is neither shared nor kept, and that is reported once', async (_, make) => {
  const read = make();
  for (let round = 0; round < 2; round++) {
    const session = { tenant: `a${round}` };
    const calls = outcomes([as(session, read), as(`a${round}`, read)]);
    session.tenant = 'b';
    expect([...(await calls), ...(await outcomes([as(`a${round}`, read)]))]).toEqual([
      'b',
      `a${round}`,
      `a${round}`,
    ]);
  }
  expect(takeReports()).toMatchObject([
    { code: 'MEMOKIT_PARTITION', message: expect.stringContaining('AsyncLocalStorage.run') },
  ]);
});

test('nor is that of a synchronous method that changes it, or anything built on that', () => {
  const inner = memoize(() => (sessions.getStore().tenant = 'b'));
  const outer = memoize(() => as('a', inner));
  as('a', outer);
  expect([as('a', () => [cacheOf(inner).has(), cacheOf(outer).has()]), takeCodes()]).toEqual([
    [false, false],
    ['MEMOKIT_PARTITION'],
  ]);
});

test('a joiner who has to call again is rejected if its own partition has changed', async () => {
  const cached = memoize(slowly, { resultTags: () => ['row'] });
  const session = { tenant: 'a' };
  const calls = outcomes([as('a', cached), (invalidateTags('row'), as(session, cached))]);
  session.tenant = 'b';
  expect([await calls, takeCodes()]).toEqual([['a', 'MEMOKIT_PARTITION'], ['MEMOKIT_PARTITION']]);
});

test('an Observable that is subscribed to under another partition runs for that subscriber alone', async () => {
  const cached = memoize(() => defer(slowly));
  const ofA = as('a', cached);
  expect([
    await as('b', () => lastValueFrom(ofA)),
    await as('a', () => lastValueFrom(cached())),
    takeCodes(),
  ]).toEqual(['b', 'a', ['MEMOKIT_PARTITION']]);
});

test('a subscriber who has had values gets an error in place of those of another partition', async () => {
  const [ticks, session] = [new Subject(), { tenant: 'a' }];
  const cached = memoize(() => ticks.pipe(map(() => session.tenant)));
  const calls = outcomes(
    [session, 'a'].map((each) => as(each, () => lastValueFrom(cached().pipe(toArray())))),
  );
  ticks.next(0);
  session.tenant = 'b';
  from([0]).subscribe(ticks);
  expect([await calls, takeCodes()]).toEqual([[['a', 'b'], 'MEMOKIT_PARTITION'], ['MEMOKIT_PARTITION']]);
});

test('a callback that gives a new instance each time fails no batch', async () => {
  configure({
    partition: () =>
      new (class Tenant {
        name() {}
      })(),
  });
  expect(await batch(async (ids) => ids)([1])).toEqual([1]);
});

test('a callback that calls memoized members runs them uncached, and names the fix', () => {
  const [host, locale] = [memoize(tenant, { name: 'host' }), memoize(() => 'en', { name: 'locale' })];
  const region = jest.fn(() => 'eu');
  const sharedRegion = memoize(region, { partition: false });
  configure({ partition: () => [host(), locale(), sharedRegion()] });
  const cached = memoize(counter());
  expect([['a', 'b', 'a'].map((name) => as(name, cached)), region.mock.calls.length]).toEqual([[1, 2, 1], 1]);
  expect(takeReports().map(({ message }) => message)).toEqual(
    ['host', 'locale'].map((name) => expect.stringMatching(`^${name}: .*\`partition: false\``)),
  );
});

test.each([
  ['inside a transaction of its own', (find) => inTransaction(() => find())],
  ['through list.map', (find) => Promise.all([...Array(8).keys()].map(find)).then((all) => all.at(-1))],
])('a shared member sees that it called a partitioned one %s, though no key was made', async (_, call) => {
  const find = memoize(slowly);
  const shared = memoize(async () => call(find), { partition: false });
  expect([await as('a', shared), await as('b', shared)]).toEqual(['a', 'b']);
  expect(takeCodes()).toContain('MEMOKIT_PARTITION');
});

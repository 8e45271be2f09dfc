import { cacheOf, Invalidate, invalidateTags, Memoize, memoize, verifyHits } from 'memokit';
import { lastValueFrom, of } from 'rxjs';
import { backend, counter, deferred, flush, takeCodes, takeReports, thrownBy } from '../support';

let stop;
beforeEach(() => {
  jest.useFakeTimers();
  stop = verifyHits({ rate: 1 });
});
afterEach(() => stop());

test('a missing invalidation is reported with its age and path, and no values', async () => {
  let name = 'Ada';
  const find = memoize(async () => ({ posts: [{ author: { name } }] }), { name: 'posts' });
  const cached = await find();
  await find().then(flush);
  name = 'Grace';
  jest.advanceTimersByTime(1500);
  expect(await find()).toBe(cached);
  await flush();
  const reports = takeReports();
  expect(reports).toMatchObject([
    {
      code: 'MEMOKIT_MISMATCH',
      message: expect.stringMatching(/^posts: .* 1500 ms .*`posts\[0\].author.name`/),
    },
  ]);
  expect(reports[0].message).not.toMatch(/Ada|Grace/);
});

test('so are a key that leaves out an argument, and a result that a caller changed', async () => {
  const greet = memoize(
    (name, locale) => of(`${locale} ${name}`),
    (name) => name,
  );
  await lastValueFrom(greet('Ada', 'en'));
  expect(await lastValueFrom(greet('Ada', 'de'))).toBe('en Ada');
  class Order {
    @Memoize get lines() {
      return new Map([['a', [1]]]);
    }
  }
  const order = new Order();
  order.lines.get('a').push(2);
  expect(order.lines.size).toBe(1);
  await flush();
  expect(takeCodes()).toEqual(['MEMOKIT_MISMATCH', 'MEMOKIT_MISMATCH']);
});

test.each([
  ['an invalidation', () => invalidateTags('row')],
  ['a deletion', (cached) => cacheOf(cached).delete()],
  ['a replacement', (cached) => cacheOf(cached).set([], 'new')],
])('%s during the check explains a difference, and one check runs at a time', async (_, change) => {
  const { runs, load } = backend();
  const cached = memoize(load, { tags: ['row'] });
  await Promise.all([cached(), runs[0].resolve('old')]);
  await Promise.all([cached(), cached()]);
  change(cached);
  runs[1].resolve('new');
  await flush();
  expect([runs.length, takeReports()]).toEqual([2, []]);
});

test('so does a write that has changed the data and has yet to invalidate', async () => {
  const committed = deferred();
  class Users {
    name = 'Ada';
    @Memoize({ tags: ['user'] }) async find() {
      return this.name;
    }
    @Invalidate({ tags: ['user'] }) rename(name) {
      this.name = name;
      return committed.promise;
    }
  }
  const users = new Users();
  await users.find();
  const write = users.rename('Grace');
  expect(await users.find()).toBe('Ada');
  await flush();
  committed.resolve();
  await write;
  expect(takeReports()).toEqual([]);
});

test('it skips `bypass: false`, obeys `rate` and `equals`, and stops', () => {
  const runsOf = (options) => {
    const next = counter();
    const cached = memoize(next, options);
    expect([cached(), cached()]).toEqual([1, 1]);
    return next() - 1;
  };
  const runs = [runsOf({ bypass: false })];
  for (const options of [{ rate: 0 }, { rate: 1, equals: () => true }]) {
    stop = verifyHits(options);
    runs.push(runsOf());
  }
  stop();
  expect([...runs, runsOf()]).toEqual([1, 1, 2, 1]);
  for (const options of [{}, { rate: 5 }])
    expect(thrownBy(() => verifyHits(options)).message).toContain('`rate`');
});

test('a check reruns the member that it checks, and nothing beneath it', async () => {
  let runs = 0;
  const fib = memoize((n) => (runs++, n < 2 ? n : fib(n - 1) + fib(n - 2)), { tags: ['numbers'] });
  const inner = memoize(async () => (runs++, fib(20)));
  const outer = memoize(async () => (runs++, await flush(), inner()));
  await outer();
  const runsOf = async (call) => ((runs = 0), await call(), await flush().then(flush), runs);
  expect([await runsOf(() => fib(20)), await runsOf(outer)]).toEqual([1, 1]);
});

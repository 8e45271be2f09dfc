import { batch, cacheOf, dedupe, invalidateTags, Memoize, memoize } from 'memokit';
import { backend, counter, flush, statsOf } from '../support';

beforeEach(() => jest.useFakeTimers());

test('it follows a call from its run to its expiry, with the tags that it took on', async () => {
  const { runs, load } = backend();
  const settings = memoize(() => 1, { tags: ['settings'] });
  const cached = memoize((id) => (settings(), load(id)), {
    ttl: 100,
    staleIfError: 50,
    tags: (id) => [`user:${id}`],
    resultTags: () => ['org'],
  });
  const after = (ms) => (jest.advanceTimersByTime(ms), cacheOf(cached).inspect(7));
  const tags = ['org', 'settings', 'user:7'];
  expect(after(0)).toBeUndefined();
  const call = cached(7);
  expect(after(30)).toEqual({ state: 'running', age: 30, expiresIn: Infinity, tags: tags.slice(1) });
  runs[0].resolve('Ada');
  await call;
  expect([40, 70, 40].map(after)).toEqual([
    { state: 'fresh', age: 40, expiresIn: 60, tags },
    { state: 'stale', age: 110, expiresIn: -10, tags },
    undefined,
  ]);
});

test.each([
  ['staleWhileRevalidate', 'stale'],
  ['staleIfError', 'running'],
])('with %s and a run in progress it tells what a call would meet', async (option, state) => {
  const cached = memoize(() => flush(), { ttl: 10, [option]: 100, tags: ['row'] });
  await cached();
  jest.advanceTimersByTime(10);
  const call = cached();
  expect([cacheOf(cached).inspect().state, invalidateTags('row'), cacheOf(cached).inspect()]).toEqual([
    state,
    undefined,
    undefined,
  ]);
  await call;
});

test('it is no hit, keeps no idle entry alive, and passes no tag on', () => {
  const cached = memoize(counter(), { name: 'inspected', idle: 100, tags: ['row'] });
  cached();
  jest.advanceTimersByTime(60);
  const outer = memoize(() => cacheOf(cached).inspect());
  expect([outer().expiresIn, cacheOf(outer).inspect().tags]).toEqual([40, []]);
  jest.advanceTimersByTime(40);
  expect([cacheOf(cached).has(), statsOf('inspected').hits]).toEqual([false, 0]);
});

test("an entry without a `ttl` has an age too, unless it is a getter's bare value", async () => {
  class Order {
    @Memoize get bare() {
      return 1;
    }
    @Memoize({ tags: ['order'] }) get tagged() {
      return 1;
    }
  }
  const [order, plain, findMany, shared] = [
    new Order(),
    memoize(counter()),
    batch(async (ids) => ids),
    dedupe(backend().load),
  ];
  await Promise.all([order.bare, order.tagged, plain(), findMany([7]), void shared()]);
  jest.advanceTimersByTime(500);
  const fresh = { state: 'fresh', age: 500, expiresIn: Infinity, tags: [] };
  expect([
    cacheOf(order, 'bare').inspect(),
    cacheOf(order, 'tagged').inspect(),
    cacheOf(plain).inspect(),
    cacheOf(findMany).inspect(7),
    cacheOf(shared).inspect(),
  ]).toEqual([
    { ...fresh, age: NaN },
    { ...fresh, tags: ['order'] },
    fresh,
    fresh,
    { ...fresh, state: 'running' },
  ]);
});

import { cacheOf, dedupe, inTransaction, invalidateTags, memoize } from 'memokit';
import {
  BehaviorSubject,
  defer,
  firstValueFrom,
  lastValueFrom,
  map,
  Observable,
  of,
  range,
  retry,
  Subject,
  take,
  throwError,
  timer,
} from 'rxjs';
import { counter, flush, takeCodes } from '../support';
import { all } from '../support/readers';

/** `subscribers[i]` feeds the i-th subscription to the source. */
function controlled(options, wrap = memoize) {
  const subscribers = [];
  return {
    subscribers,
    cached: wrap(() => new Observable((subscriber) => void subscribers.push(subscriber)), options),
  };
}

const emit = (subscriber, ...values) => of(...values).subscribe(subscriber);

test('one subscription, made lazily, serves callers before, during and after it', async () => {
  const { subscribers, cached } = controlled();
  const early = cached();
  expect([early instanceof Observable, subscribers]).toEqual([true, []]);
  const first = all(cached());
  subscribers[0].next(1);
  const during = all(cached());
  emit(subscribers[0], 2);
  expect(await Promise.all([first, during, all(early), all(cached())])).toEqual(Array(4).fill([1, 2]));
  expect([subscribers.length, cacheOf(cached).peek()]).toEqual([1, 2]);
  cacheOf(cached).set([], 9);
  expect(await all(cached())).toEqual([9]);
});

test('dedupe keeps nothing afterwards', async () => {
  const { subscribers, cached } = controlled(undefined, dedupe);
  const calls = [all(cached()), all(cached())];
  emit(subscribers[0], 1);
  cached().subscribe();
  expect([await Promise.all(calls), subscribers.length]).toEqual([[[1], [1]], 2]);
});

test('an error is not cached, and `retry` subscribes anew', async () => {
  const next = counter();
  const cached = memoize(() => defer(() => (next() < 3 ? throwError(() => 'down') : of('up'))));
  await expect(all(cached())).rejects.toBe('down');
  expect(await all(cached().pipe(retry(1)))).toEqual(['up']);
});

test('firstValueFrom caches a single response', async () => {
  const { subscribers, cached } = controlled();
  const first = firstValueFrom(cached());
  emit(subscribers[0], 'response');
  expect([await first, await firstValueFrom(cached()), subscribers.length]).toEqual([
    'response',
    'response',
    1,
  ]);
});

test('a run that all subscribers left is unsubscribed and not cached', async () => {
  const { subscribers, cached } = controlled();
  const first = firstValueFrom(cached());
  subscribers[0].next(1);
  await first;
  await flush();
  const second = all(cached());
  emit(subscribers[1], 2, 3);
  expect([subscribers[0].closed, await second]).toEqual([true, [2, 3]]);
});

test('an endless source is let go, also a synchronous one', async () => {
  const { subscribers, cached } = controlled();
  let received = 0;
  cached().subscribe(() => received++);
  for (let i = 0; i < 20_000; i++) subscribers[0].next(i);
  const late = jest.fn();
  cached().subscribe(late);
  expect([received, late.mock.calls, subscribers.length]).toEqual([20_000, [], 2]);
  expect(await all(memoize(() => range(0, Infinity))().pipe(take(3)))).toEqual([0, 1, 2]);
});

test('a run that nobody subscribes to is dropped, and still works', async () => {
  jest.useFakeTimers();
  const next = counter();
  const shared = dedupe(() => of(next()));
  const forgotten = shared();
  jest.advanceTimersByTime(1000);
  expect([await all(shared()), await all(forgotten)]).toEqual([[2], [1]]);
});

test.each([{ tags: ['feed'] }, { resultTags: (value) => [value] }])(
  'an invalidated run is neither joined nor kept: %p',
  async (options) => {
    const { subscribers, cached } = controlled(options);
    const before = all(cached());
    invalidateTags('feed');
    const after = all(cached());
    emit(subscribers[1], 'new');
    emit(subscribers[0], 'feed', 'old');
    expect([await before, await after, await all(cached())]).toEqual([['feed', 'old'], ['new'], ['new']]);
  },
);

test('what is built on a retry is kept, but does not outlive the tags of its values', async () => {
  const { subscribers, cached } = controlled({ resultTags: () => ['feed'] });
  const page = memoize(() => all(cached().pipe(retry(1))));
  const before = page();
  subscribers[0].error(new Error('down'));
  emit(subscribers[1], 'old');
  expect([await before, cacheOf(page).has()]).toEqual([['old'], true]);
  invalidateTags('feed');
  const after = page();
  emit(subscribers[2], 'new');
  expect(await after).toEqual(['new']);
});

test.each([
  ['has lost its key', (cached) => [cached(), cached(), jest.advanceTimersByTime(1000)]],
  ['was never cached', (cached) => inTransaction(() => Array(2).fill(cached()))],
])("a run that %s does not share a transaction's subscription", async (_, call) => {
  jest.useFakeTimers();
  const { subscribers, cached } = controlled();
  const [one, other] = call(cached);
  const seen = [inTransaction(() => all(one)), all(other)];
  emit(subscribers[0], 'uncommitted');
  emit(subscribers[1], 'committed');
  expect(await Promise.all(seen)).toEqual([['uncommitted'], ['committed']]);
});

test.each([
  ['takes a replayed value', (shared) => firstValueFrom(shared())],
  ['subscribes after the end', (shared) => Promise.all([shared(), flush()]).then(([late]) => all(late))],
  ['hands it on', (shared) => ({ values: shared() })],
  ['subscribes to what another has called for', (_, earlier) => firstValueFrom(earlier)],
])('a memoized caller does not keep what an older @Dedupe run gave, if it %s', async (_, use) => {
  const { subscribers, cached: shared } = controlled({}, dedupe);
  const earlier = shared();
  earlier.subscribe();
  subscribers[0].next('old');
  invalidateTags('page');
  const page = memoize(async () => use(shared, earlier), { tags: ['page'] });
  const call = page();
  subscribers[0].complete();
  await call;
  expect([subscribers.length, cacheOf(page).has()]).toEqual([1, false]);
});

test('timeout, stale values and clone apply', async () => {
  jest.useFakeTimers();
  const { subscribers, cached } = controlled({
    ttl: 100,
    staleWhileRevalidate: 10,
    staleIfError: 50,
    timeout: 20,
    clone: structuredClone,
  });
  const first = lastValueFrom(cached());
  emit(subscribers[0], { n: 1 });
  (await first).n = 0;
  jest.advanceTimersByTime(100);
  expect(await all(cached())).toEqual([{ n: 1 }]);
  emit(subscribers[1], { n: 2 });
  jest.advanceTimersByTime(110);
  const rescued = all(cached());
  jest.advanceTimersByTime(20);
  expect([await rescued, subscribers[2].closed, takeCodes()]).toEqual([
    [{ n: 2 }],
    true,
    ['MEMOKIT_TIMEOUT'],
  ]);
  const failed = all(cached());
  jest.advanceTimersByTime(20);
  await expect(failed).rejects.toMatchObject({ code: 'MEMOKIT_TIMEOUT' });
});

test('an abort ends that subscription alone', async () => {
  const { subscribers, cached } = controlled();
  const controller = new AbortController();
  const [left, stays] = [all(cached(controller.signal)), all(cached())];
  controller.abort('gone');
  await expect(left).rejects.toBe('gone');
  emit(subscribers[0], 1);
  expect(await stays).toEqual([1]);
});

test("a later subscription does not meet the abort of its call's run", async () => {
  const cached = memoize((signal) => defer(() => flush().then(() => signal.aborted)));
  const call = () => cached(new AbortController().signal);
  const left = call();
  left.subscribe().unsubscribe();
  await flush();
  const [shared, apart] = [call(), call()];
  const seen = [all(left), inTransaction(() => all(apart))];
  shared.subscribe().unsubscribe();
  expect(await Promise.all(seen)).toEqual([[false], [false]]);
});

test('a retry after a timeout has a signal that is not aborted', async () => {
  jest.useFakeTimers();
  const cached = memoize((signal) => timer(2000).pipe(map(() => signal.aborted)), { timeout: 1000 });
  const seen = all(cached(new AbortController().signal).pipe(retry(1)));
  await jest.advanceTimersByTimeAsync(3000);
  expect(await seen).toEqual([false]);
});

test('a Subject is replayed and can be fed; a BehaviorSubject is a value', async () => {
  const subject = memoize(() => new Subject());
  const first = all(subject());
  emit(subject(), 1, 2);
  expect([await first, await all(subject())]).toEqual([
    [1, 2],
    [1, 2],
  ]);
  const state = new BehaviorSubject(1);
  expect(memoize(() => state)()).toBe(state);
  expect(await firstValueFrom(memoize(() => state.pipe(map((n) => n + 1)))())).toBe(2);
});

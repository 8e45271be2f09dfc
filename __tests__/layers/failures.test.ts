import { addTags, cacheOf, dedupe, Invalidate, invalidateTags, Memoize, memoize } from 'memokit';
import { defer, lastValueFrom } from 'rxjs';
import { backend, flush, statsOf, takeCodes } from '../support';

beforeEach(() => jest.useFakeTimers());

const down = new Error('down');
const outcomeOf = (promise) => promise.catch((error) => error.code ?? error);

test("a getter's refresh ends the old value, also when a later one has begun", async () => {
  const { runs, load } = backend();
  class Rates {
    @Memoize() get today() {
      return load();
    }
  }
  const rates = new Rates();
  const cache = cacheOf(rates, 'today');
  await Promise.all([rates.today, runs[0].resolve('old')]);
  const [earlier] = [cache.refresh(), cache.refresh(), runs[1].resolve('new')];
  expect([await earlier, cache.has()]).toEqual(['new', false]);
  runs[2].resolve('newer');
  expect([await rates.today, runs.length]).toEqual(['newer', 3]);
});

describe.each([
  ['a promise', (load) => load, (result) => result],
  ['an Observable', (load) => () => defer(load), lastValueFrom],
])('%s', (_, method, toPromise) => {
  /** A member whose value 'old' is `age` ms old. */
  async function holdingOld(options, age = 100) {
    const { runs, load } = backend();
    const cached = memoize(method(load), { ttl: 100, tags: ['row'], ...options });
    const call = () => outcomeOf(toPromise(cached()));
    await Promise.all([call(), runs[0].resolve('old')]);
    jest.advanceTimersByTime(age);
    return {
      runs,
      call,
      cache: cacheOf(cached),
      refresh: () => outcomeOf(toPromise(cacheOf(cached).refresh())),
    };
  }

  test('refresh replaces the value while others get the old one, and a failure leaves it', async () => {
    const { runs, call, refresh } = await holdingOld({ staleIfError: 100 }, 0);
    const [failed] = [refresh(), runs[1].reject(down)];
    expect([await failed, await call()]).toEqual([down, 'old']);
    const succeeded = refresh();
    expect(await call()).toBe('old');
    runs[2].resolve('new');
    expect([await succeeded, await call()]).toEqual(['new', 'new']);
  });

  test('an invalidation during a refresh wins, and so does a later refresh', async () => {
    const { runs, cache, refresh } = await holdingOld({}, 0);
    const [first] = [refresh(), invalidateTags('row'), runs[1].resolve('outdated')];
    expect([await first, cache.has()]).toEqual(['outdated', false]);
    await Promise.all([refresh(), refresh(), runs[3].resolve('later'), runs[2].resolve('earlier')]);
    expect(cache.peek()).toBe('later');
  });

  test('a refresh that succeeds ends the old value, also when a later one has begun and then fails', async () => {
    const { runs, cache, refresh } = await holdingOld({ staleIfError: 100 }, 0);
    const [earlier, later] = [refresh(), refresh(), runs[1].resolve('new')];
    expect([await earlier, cache.size]).toEqual(['new', 0]);
    runs[2].reject(down);
    expect([await later, cache.size]).toEqual([down, 0]);
  });

  test('a refresh ends the old value when a tag that only the new one has was invalidated meanwhile', async () => {
    const { runs, cache, refresh } = await holdingOld({ resultTags: (value) => [value] }, 0);
    const [refreshed] = [refresh(), invalidateTags('new'), runs[1].resolve('new')];
    expect([await refreshed, cache.size]).toEqual(['new', 0]);
  });

  test('a refresh leaves a value that was set meanwhile', async () => {
    const { runs, cache, refresh } = await holdingOld({}, 0);
    const [refreshed] = [refresh(), cache.set([], 'set'), runs[1].resolve('new')];
    expect([await refreshed, cache.peek()]).toEqual(['new', 'set']);
  });

  test.each([
    ['the error', {}, down, []],
    ['the stale value', { staleIfError: '1h' }, 'old', ['MEMOKIT_REFRESH_FAILED']],
    ['the stale value at once', { staleWhileRevalidate: '1h' }, 'old', ['MEMOKIT_REFRESH_FAILED']],
  ])('for retryAfter 500 callers get %s, and start no run', async (_, options, outcome, codes) => {
    const { runs, call } = await holdingOld({ retryAfter: 50, ...options });
    await Promise.all([call(), runs[1].reject(down), flush()]);
    jest.advanceTimersByTime(49);
    for (let i = 0; i < 500; i++) expect(await call()).toBe(outcome);
    expect([runs.length, takeCodes()]).toEqual([2, codes]);
    jest.advanceTimersByTime(1);
    call();
    expect(runs).toHaveLength(3);
  });

  test.each([() => invalidateTags('row'), (cache) => cache.delete(), (cache) => cache.clear()])(
    'an invalidation ends retryAfter: %#',
    async (invalidate) => {
      const { runs, call, cache } = await holdingOld({ retryAfter: '1h' });
      await Promise.all([call(), runs[1].reject(down)]);
      invalidate(cache);
      call();
      expect(runs).toHaveLength(3);
    },
  );

  test('after softTimeout callers get the stale value, and the run goes on and is kept', async () => {
    const { runs, call } = await holdingOld({ staleIfError: '1h', softTimeout: 20 });
    const waiting = call();
    jest.advanceTimersByTime(20);
    expect([await waiting, await call()]).toEqual(['old', 'old']);
    await flush();
    runs[1].resolve('new');
    await flush();
    expect([await call(), runs.length]).toEqual(['new', 2]);
  });

  test('without a stale value they go on waiting', async () => {
    const { runs, call } = await holdingOld({ staleIfError: 10, softTimeout: 20 });
    const waiting = call();
    jest.advanceTimersByTime(20);
    runs[1].resolve('new');
    expect(await waiting).toBe('new');
  });

  test('an error that is not transient gets no stale value, ends the entry, and is not remembered', async () => {
    const { runs, call, cache } = await holdingOld({
      staleIfError: '1h',
      retryAfter: '1h',
      isTransient: (error) => error !== down,
    });
    const [failed] = [call(), runs[1].reject(down)];
    expect([await failed, cache.size]).toEqual([down, 0]);
    call();
    expect(runs).toHaveLength(3);
  });

  test('timeout is checked at a join, when its timer was dropped', async () => {
    const { runs, call } = await holdingOld({ timeout: 20 });
    jest.spyOn(globalThis, 'setTimeout').mockReturnValue(undefined);
    const stuck = call();
    jest.advanceTimersByTime(20);
    const [next] = [call(), runs[2].resolve('new')];
    expect([await stuck, await next]).toEqual(['MEMOKIT_TIMEOUT', 'new']);
  });
});

test('retryAfter throws again for a synchronous member, and is bounded like entries', () => {
  const load = jest.fn(() => {
    throw down;
  });
  const cached = memoize(load, { retryAfter: '1h', max: 2, name: 'failing' });
  for (const id of [1, 2, 2, 3, 1]) expect(() => cached(id)).toThrow(down);
  expect([load.mock.calls.flat(), statsOf('failing').errors]).toEqual([[1, 2, 3, 1], 4]);
});

describe('a run that is 30 s old', () => {
  function stuck(wrap, options) {
    const { runs, load } = backend();
    const cached = wrap(load, options);
    const calls = [cached()];
    jest.advanceTimersByTime(29_999);
    calls.push(cached());
    jest.advanceTimersByTime(1);
    calls.push(cached(), cached());
    expect(takeCodes()).toEqual(['MEMOKIT_SLOW_RUN']);
    return { runs, cached, calls: calls.map(outcomeOf) };
  }

  test.each([
    [memoize, {}],
    [dedupe, {}],
    [memoize, { ttl: '1h', timeout: '1h' }],
  ])('is reported, and still joined: %#', (wrap, options) => {
    expect(stuck(wrap, options).runs).toHaveLength(1);
  });

  test.each([0, 1])(
    'gets a second attempt if there is a ttl, and attempt %p answers everyone',
    async (winner) => {
      const { runs, cached, calls } = stuck(memoize, { ttl: '1h' });
      runs[winner].resolve('first');
      expect(await Promise.all(calls)).toEqual(Array(4).fill('first'));
      runs[1 - winner].resolve('second');
      await flush();
      expect([await cached(), runs.length]).toEqual(['first', 2]);
    },
  );

  test.each([
    [0, Array(4).fill('up')],
    [1, ['up', 'up', down, down]],
  ])('when attempt %p fails, the other still answers', async (loser, outcomes) => {
    const { runs, cached, calls } = stuck(memoize, { ttl: '1h' });
    runs[loser].reject(down);
    await flush();
    runs[1 - loser].resolve('up');
    expect([await Promise.all(calls), cacheOf(cached).peek()]).toEqual([outcomes, 'up']);
  });

  test('the first attempt answers nobody who came after its result was invalidated', async () => {
    const { runs, load } = backend();
    const cached = memoize(load, { ttl: '1h', resultTags: () => ['row'] });
    const first = cached();
    jest.advanceTimersByTime(30_000);
    invalidateTags('row');
    const later = [cached(), cached()];
    runs[0].resolve('old');
    expect(await first).toBe('old');
    runs[1].resolve('new');
    for (const call of [...later, cached()]) expect(await call).toBe('new');
    expect([runs.length, takeCodes()]).toEqual([2, ['MEMOKIT_SLOW_RUN']]);
  });

  test.each([0, 1])(
    'attempt %p, inside a write, takes no value that the write is going to invalidate',
    async (inWrite) => {
      const { runs, load } = backend();
      const cached = memoize(load, { ttl: '1h', resultTags: () => ['row'] });
      class Writer {
        @Invalidate({ tags: ['row'] })
        async write() {
          return cached();
        }
      }
      const start = (attempt) => (attempt === inWrite ? new Writer().write() : cached());
      const calls = [start(0), (jest.advanceTimersByTime(30_000), start(1))];
      runs[1 - inWrite].resolve('committed');
      await flush();
      runs[inWrite].resolve('its own');
      expect([await calls[inWrite], await calls[1 - inWrite]]).toEqual(['its own', 'committed']);
      expect(takeCodes()).toEqual(['MEMOKIT_SLOW_RUN']);
    },
  );

  test('the first attempt does not undo a refresh when the second has failed', async () => {
    const { runs, cached } = stuck(memoize, { ttl: '1h' });
    await Promise.all([cacheOf(cached).refresh(), runs[2].resolve('refreshed')]);
    runs[1].reject(down);
    await flush();
    runs[0].resolve('old');
    await flush();
    expect(await cached()).toBe('refreshed');
  });

  test('the first attempt does not come back once a refreshed value has expired', async () => {
    const { runs, cached } = stuck(memoize, { ttl: '1h' });
    await Promise.all([cacheOf(cached).refresh(), runs[2].resolve('refreshed')]);
    jest.advanceTimersByTime(3_600_000);
    await Promise.all([runs[1].reject(down), flush()]);
    await Promise.all([runs[0].resolve('old'), flush()]);
    expect(cacheOf(cached).peek()).toBeUndefined();
  });

  test('nor after a refresh that began when another run had taken the key from the second, and failed', async () => {
    const { runs, load } = backend();
    const cached = memoize(() => (runs.length === 1 && addTags('second'), load()), { ttl: '1h' });
    const call = () => outcomeOf(cached());
    const first = call();
    jest.advanceTimersByTime(30_000);
    const [, , third] = [call(), invalidateTags('second'), call(), runs[2].reject(down)];
    expect([await third, takeCodes()]).toEqual([down, ['MEMOKIT_SLOW_RUN']]);
    await Promise.all([cacheOf(cached).refresh(), runs[3].resolve('refreshed')]);
    jest.advanceTimersByTime(3_600_000);
    await Promise.all([runs[1].reject(down), flush()]);
    runs[0].resolve('old');
    expect([await first, cacheOf(cached).peek()]).toEqual(['old', undefined]);
  });

  test.each([{}, { staleIfError: '1h' }])(
    'the first attempt is kept when the third fails after the second, with %p',
    async (options) => {
      const { runs, cached, calls } = stuck(memoize, { ttl: '1h', ...options });
      jest.advanceTimersByTime(30_000);
      const third = outcomeOf(cached());
      for (const run of runs.slice(1)) run.reject(down);
      expect([await third, takeCodes()]).toEqual([down, ['MEMOKIT_SLOW_RUN']]);
      runs[0].resolve('up');
      expect([await Promise.all(calls), cacheOf(cached).peek()]).toEqual([['up', 'up', down, down], 'up']);
    },
  );

  test('a third attempt answers the callers of the first when the second was abandoned', async () => {
    const { runs, load } = backend();
    const cached = memoize(load, { ttl: '1h' });
    const controller = new AbortController();
    const first = jest.fn();
    void cached().then(first);
    jest.advanceTimersByTime(30_000);
    await Promise.all([outcomeOf(cached(controller.signal)), controller.abort(down)]);
    await Promise.all([cached(), runs[2].resolve('up'), flush()]);
    expect([first.mock.calls, takeCodes()]).toEqual([[['up']], ['MEMOKIT_SLOW_RUN']]);
  });

  test('when both fail, everyone is told', async () => {
    const { runs, calls } = stuck(memoize, { ttl: '1h' });
    runs.forEach((run) => run.reject(down));
    expect(await Promise.all(calls)).toEqual(Array(4).fill(down));
  });
});

test('a stale hit ends a refresh that is past its timeout, when the timer was dropped', async () => {
  jest.useFakeTimers();
  const { runs, load } = backend();
  const cached = memoize(load, { ttl: 10, staleWhileRevalidate: '1h', timeout: 20 });
  await Promise.all([cached(), runs[0].resolve('old')]);
  jest.spyOn(globalThis, 'setTimeout').mockReturnValue(undefined);
  for (const ms of [10, 20]) {
    jest.advanceTimersByTime(ms);
    expect(await cached()).toBe('old');
  }
  expect([runs.length, takeCodes()]).toEqual([3, ['MEMOKIT_TIMEOUT']]);
});

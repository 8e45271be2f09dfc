import { batch, cacheOf, Memoize, memoize } from 'memokit';
import { defer, lastValueFrom } from 'rxjs';
import { counter, statsOf, takeCodes, takeReports } from '../support';
import { oneRowOf } from '../support/readers';

beforeEach(() => jest.useFakeTimers());

const isFailure = (result) => !result.ok;
const [good, down] = [{ ok: true }, { ok: false }];

test('a failure is returned to all who share its run, counted, and not kept', async () => {
  const next = counter();
  class Api {
    @Memoize({ isFailure, name: 'returning' }) async load() {
      return { ok: false, run: next() };
    }
  }
  const api = new Api();
  const [first, second] = await Promise.all([api.load(), api.load()]);
  expect(second).toBe(first);
  expect([(await api.load()).run, statsOf('returning').errors]).toEqual([2, 2]);
});

describe.each([
  ['a value', (load, options) => memoize(load, options)],
  ['a promise', (load, options) => memoize(async () => load(), options)],
  ['a batch', (load, options) => oneRowOf(batch(async () => [load()], options))],
  [
    'an Observable',
    (load, options) => {
      const watch = memoize(() => defer(async () => load()), options);
      return () => lastValueFrom(watch());
    },
  ],
])('as %s', (kind, wrap) => {
  function giving(results, options) {
    const load = jest.fn(() => results.shift());
    return { load, call: wrap(load, { isFailure, ttl: 100, ...options }) };
  }

  test('only a success is kept', async () => {
    const { load, call } = giving([down, good]);
    expect([await call(), await call(), await call(), load.mock.calls.length]).toEqual([down, good, good, 2]);
  });

  test('retryAfter returns it again, and starts no run', async () => {
    const { load, call } = giving([down, good], { retryAfter: 50 });
    await call();
    jest.advanceTimersByTime(49);
    expect([await call(), load.mock.calls.length]).toEqual([down, 1]);
    jest.advanceTimersByTime(1);
    expect(await call()).toBe(good);
  });

  // An Observable's subscribers have had the failure by the time that it is known to be one.
  const hidden =
    kind === 'an Observable' ? [down, []] : [good, [{ code: 'MEMOKIT_REFRESH_FAILED', cause: down }]];

  test('a stale value stands in, unless it is too late', async () => {
    const { call } = giving([good, down], { staleIfError: '1h' });
    await call();
    jest.advanceTimersByTime(100);
    expect([await call(), takeReports()]).toMatchObject(hidden);
  });

  test('isTransient is given the result', async () => {
    const isTransient = jest.fn(() => false);
    const { call } = giving([good, down], { staleIfError: '1h', isTransient });
    await call();
    jest.advanceTimersByTime(100);
    expect([await call(), isTransient.mock.calls]).toEqual([down, [[down]]]);
  });
});

test('each caller can read the body of a failed Response', async () => {
  const load = memoize(async () => new Response('busy', { status: 503 }), { isFailure, retryAfter: '1s' });
  const responses = [...(await Promise.all([load(), load()])), await load()];
  jest.useRealTimers();
  expect(await Promise.all(responses.map((each) => each.text()))).toEqual(['busy', 'busy', 'busy']);
});

test('if the callback throws, that is reported, and the result is returned and not kept', () => {
  const load = memoize(() => null, { isFailure });
  expect([load(), cacheOf(load).size, takeCodes()]).toEqual([null, 0, ['MEMOKIT_CALLBACK']]);
});

test('a failure has no result tags', () => {
  const resultTags = jest.fn(() => []);
  memoize(() => 'down', { resultTags, isFailure: () => true })();
  expect(resultTags).not.toHaveBeenCalled();
});

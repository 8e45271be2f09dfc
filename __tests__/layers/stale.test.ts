import { cacheOf, invalidateTags, memoize } from 'memokit';
import { backend, counter, flush, statsOf, takeCodes, takeReports, unhandledDuring } from '../support';

beforeEach(() => jest.useFakeTimers());

async function holdingOld(options) {
  const { runs, load } = backend();
  const cached = memoize(load, { ttl: 100, ...options });
  const first = cached();
  runs[0].resolve('old');
  await first;
  jest.advanceTimersByTime(100);
  return { runs, cached };
}

describe('staleWhileRevalidate', () => {
  test('10,000 callers get the old value at once, while one refresh runs', async () => {
    const { runs, cached } = await holdingOld({ staleWhileRevalidate: 50, name: 'refreshed' });
    expect(new Set(await Promise.all(Array.from({ length: 10_000 }, () => cached())))).toEqual(
      new Set(['old']),
    );
    runs[1].resolve('new');
    await flush();
    expect([await cached(), runs.length]).toEqual(['new', 2]);
    expect(statsOf('refreshed')).toMatchObject({ hits: 1, misses: 1, staleHits: 10_000 });
  });

  test('a failed refresh is reported and tried again; past the window callers join it', async () => {
    const { runs, cached } = await holdingOld({ staleWhileRevalidate: 50 });
    const error = new Error('down');
    expect(await unhandledDuring(() => cached().then(() => runs[1].reject(error)))).toEqual([]);
    expect(takeReports()).toMatchObject([{ code: 'MEMOKIT_REFRESH_FAILED', cause: error }]);
    expect(await cached()).toBe('old');
    jest.advanceTimersByTime(50);
    const late = cached();
    runs[2].resolve('new');
    expect([await late, runs.length]).toEqual(['new', 3]);
  });

  test('a synchronous member just runs again', () => {
    const cached = memoize(counter(), { ttl: 100, staleWhileRevalidate: 50 });
    cached();
    jest.advanceTimersByTime(100);
    expect(cached()).toBe(2);
  });
});

describe('staleIfError', () => {
  test('the old value stands in for a failure and a timeout, within the window', async () => {
    const { runs, cached } = await holdingOld({ staleIfError: 50, timeout: 20 });
    const failed = cached();
    runs[1].reject(new Error('down'));
    expect(await failed).toBe('old');
    const slow = cached();
    jest.advanceTimersByTime(20);
    expect([await slow, takeCodes()]).toEqual(['old', ['MEMOKIT_REFRESH_FAILED', 'MEMOKIT_TIMEOUT']]);
    jest.advanceTimersByTime(30);
    const late = cached();
    runs[3].reject(new Error('still down'));
    await expect(late).rejects.toThrow('still down');
  });

  test('a value invalidated during the run does not stand in', async () => {
    const { runs, cached } = await holdingOld({ staleIfError: 50, tags: ['price'] });
    const failed = cached();
    invalidateTags('price');
    runs[1].reject(new Error('down'));
    await expect(failed).rejects.toThrow('down');
  });

  test('it covers a synchronous throw', () => {
    const read = jest
      .fn()
      .mockReturnValueOnce('old')
      .mockImplementation(() => {
        throw new Error('down');
      });
    const cached = memoize(read, { ttl: 100, staleIfError: 50 });
    cached();
    jest.advanceTimersByTime(100);
    expect([cached(), takeCodes()]).toEqual(['old', ['MEMOKIT_REFRESH_FAILED']]);
  });
});

describe('timeout', () => {
  test('rejects the callers, aborts the signal, and drops the late result', async () => {
    const { runs, load } = backend();
    const cached = memoize(load, { timeout: '1s', name: 'slow' });
    const calls = Promise.allSettled([cached(new AbortController().signal), cached()]);
    jest.advanceTimersByTime(1000);
    const next = cached();
    const [{ reason }, joined] = await calls;
    expect(reason).toMatchObject({ code: 'MEMOKIT_TIMEOUT', message: expect.stringContaining('slow') });
    expect([joined.reason === reason, runs[0].args[0].reason === reason]).toEqual([true, true]);
    runs[1].resolve('second');
    runs[0].resolve('late');
    expect([await next, cacheOf(cached).peek(), jest.getTimerCount()]).toEqual(['second', 'second', 0]);
  });

  test('a very long one does not fire at once', async () => {
    jest.useRealTimers();
    const cached = memoize(() => new Promise((resolve) => setTimeout(resolve, 5, 'done')), {
      timeout: '30d',
    });
    expect(await cached()).toBe('done');
  });
});

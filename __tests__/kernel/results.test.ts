import { runInNewContext } from 'node:vm';
import { cacheOf, Dedupe, dedupe, invalidateTags, Memoize, memoize } from 'memokit';
import { backend, counter, flush, takeCodes, unhandledDuring } from '../support';

test.each([undefined, null, 0, false, NaN, ''])('%p is cached', async (value) => {
  const run = jest.fn(() => value);
  class Falsy {
    @Memoize get plain() {
      return run();
    }
    @Memoize method() {
      return run();
    }
    @Memoize async promised() {
      return run();
    }
  }
  const falsy = new Falsy();
  for (let i = 0; i < 2; i++)
    expect([falsy.plain, falsy.method(), await falsy.promised()]).toEqual([value, value, value]);
  expect(run).toHaveBeenCalledTimes(3);
});

test('a throw is not cached', () => {
  const error = new Error('first');
  const next = counter();
  const flaky = () => {
    const count = next();
    if (count % 2) throw error;
    return count;
  };
  class Flaky {
    @Memoize get value() {
      return flaky();
    }
    @Memoize method() {
      return flaky();
    }
  }
  const instance = new Flaky();
  expect(() => instance.value).toThrow(error);
  expect(instance.value).toBe(2);
  expect(() => instance.method()).toThrow(error);
  expect(instance.method()).toBe(4);
});

describe.each([
  ['@Memoize', Memoize],
  ['@Dedupe', Dedupe],
])('%s', (_, decorator) => {
  test.each(['method', 'getter'])(
    'callers of a %s share one error, and a retry in the catch runs again',
    async (kind) => {
      const { runs, load } = backend();
      class Api {
        @decorator find() {
          return load();
        }
        @decorator get found() {
          return load();
        }
      }
      const api = new Api();
      const call = () => (kind === 'method' ? api.find() : api.found);
      const error = new Error('down');
      const [retried, other] = [call().catch(call), call().catch((caught) => caught)];
      runs[0].reject(error);
      expect(await other).toBe(error);
      runs[1].resolve('up');
      expect([await retried, runs.length]).toEqual(['up', 2]);
    },
  );
});

test('@Dedupe lets a synchronous result through', () => {
  const shared = dedupe(counter());
  expect([shared(), shared()]).toEqual([1, 2]);
});

test('unhandled rejections are exactly those of the plain method', async () => {
  const error = new Error('down');
  const failing = () => memoize(() => Promise.reject(error), { timeout: '1h' });
  const quiet = () => {};
  expect(await unhandledDuring(() => void failing()().catch(quiet))).toEqual([]);
  expect(await unhandledDuring(() => void failing()())).toEqual([error]);
  const cached = failing();
  expect(await unhandledDuring(() => void [cached().catch(quiet), cached()])).toEqual([error]);
});

test('a thenable has its `then` called once, and callers get a promise', async () => {
  const then = jest.fn((resolve) => resolve('rows'));
  const query = memoize(() => ({ then }));
  const calls = [query(), query()];
  await flush();
  calls.push(query());
  expect(calls.every((call) => call instanceof Promise)).toBe(true);
  expect([await Promise.all(calls), then.mock.calls.length]).toEqual([['rows', 'rows', 'rows'], 1]);

  const foreign = memoize(() => runInNewContext('Promise.reject(7)'));
  await expect(foreign()).rejects.toBe(7);
  expect(cacheOf(foreign).size).toBe(0);
});

test('a result that throws on unknown properties arrives unchanged', () => {
  const strict = new Proxy(
    {},
    {
      get() {
        throw new Error('unknown');
      },
    },
  );
  expect(memoize(() => strict)() === strict).toBe(true);
});

test('an object that merely has `subscribe` and `pipe` is a value', () => {
  const bus = { subscribe() {}, pipe() {} };
  expect(memoize(() => bus)()).toBe(bus);
});

describe('clone', () => {
  test.each([
    ['sync', () => ({ n: 1 })],
    ['async', async () => ({ n: 1 })],
  ])('gives every %s caller its own copy', async (_, load) => {
    const cached = memoize(load, { clone: structuredClone });
    const copies = await Promise.all([cached(), cached()]);
    copies[0].n = 2;
    cacheOf(cached).peek().n = 3;
    expect([copies[1].n, (await cached()).n]).toEqual([1, 1]);
  });

  test('that fails is reported, and the original is handed out but not kept', async () => {
    const cached = memoize(async () => ({ method() {} }), { clone: structuredClone });
    expect(await cached()).not.toBe(await cached());
    expect(takeCodes()).toEqual(['MEMOKIT_CALLBACK', 'MEMOKIT_CALLBACK']);
  });
});

test('each of several joiners can read a stale Response that stands in', async () => {
  const { runs, load } = backend();
  const now = jest.spyOn(Date, 'now').mockReturnValue(0);
  const cached = memoize(load, { ttl: 10, staleIfError: '1h' });
  await Promise.all([cached(), runs[0].resolve(new Response('old'))]);
  now.mockReturnValue(10);
  const calls = [cached(), cached(), cached()].map(async (call) => (await call).text());
  runs[1].reject(new Error('down'));
  expect([await Promise.all(calls), takeCodes()]).toEqual([
    ['old', 'old', 'old'],
    ['MEMOKIT_REFRESH_FAILED'],
  ]);
});

describe('past 10,000 waiting calls', () => {
  const crowdOf = (cached) => Array.from({ length: 10_010 }, () => cached());

  test('plain callers share a promise, and none gets a value from before an invalidation', async () => {
    const { runs, load } = backend();
    const cached = memoize(load, { resultTags: () => ['crowd'] });
    const calls = crowdOf(cached);
    invalidateTags('crowd');
    const late = cached();
    runs[0].resolve('old');
    await flush();
    runs[1].resolve('new');
    expect([new Set(calls).size, await calls[0], await late]).toEqual([10_001, 'old', 'new']);
  });

  test('those who cannot each be given a Response are told so', async () => {
    const calls = crowdOf(dedupe(async () => new Response()));
    const outcomes = await Promise.allSettled(calls);
    expect(new Set(outcomes.slice(0, 10_000).map(({ value }) => value)).size).toBe(10_000);
    expect(outcomes.at(-1).reason.code).toBe('MEMOKIT_READ_ONCE');
  });
});

// A method with @Invalidate reads its own data.
import { addTags, batch, cacheOf, Dedupe, dedupe, Invalidate, Memoize, memoize } from 'memokit';
import { defer, lastValueFrom } from 'rxjs';
import { backend, counter, deferred, flush, takeCodes } from '../support';
import { lastValueOf, oneRowOf } from '../support/readers';

class Writer {
  @Invalidate({ tags: ['row'] }) write(work) {
    return work();
  }
  @Invalidate({ tags: ['other'] }) writeOther(work) {
    return work();
  }
}
const writer = new Writer();
const write = (work) => writer.write(work);

const READERS = [
  ['its tag', (read) => memoize(async () => read(), { tags: ['row'] })],
  ['its tag, synchronously', (read) => memoize(read, { tags: ['row'] })],
  ['a result tag', (read) => memoize(async () => read(), { resultTags: () => ['row'] })],
  ['an added tag', (read) => memoize(async () => (await flush(), addTags('row'), read()))],
  [
    'a tag that it took on',
    (read) => ((inner) => memoize(async () => inner()))(memoize(read, { tags: ['row'] })),
  ],
  ['a tag in a batch', (read) => oneRowOf(batch(async () => [read()], { tags: ['row'] }))],
  [
    'a tag on an Observable',
    (read) => lastValueOf(memoize(() => defer(async () => read()), { resultTags: () => ['row'] })),
  ],
];

describe.each(READERS)('a member with %s', (_, make) => {
  test('is read anew before and after the change, while others still hit', async () => {
    let row = 'old';
    const [read, changed, gate] = [make(() => row), deferred(), deferred()];
    await read();
    const done = write(async () => {
      const before = await read();
      row = 'new';
      changed.resolve([before, await read()]);
      await gate.promise;
    });
    expect([await changed.promise, await read()]).toEqual([['old', 'new'], 'old']);
    gate.resolve();
    await done;
    expect(await read()).toBe('new');
  });

  test('is not filled from inside', async () => {
    const [read, filled, gate] = [make(counter()), deferred(), deferred()];
    const done = write(async () => (filled.resolve([await read(), await read()]), gate.promise));
    expect([await filled.promise, await read(), await read()]).toEqual([[1, 2], 3, 3]);
    gate.resolve();
    await done;
  });

  test('stays cached inside a write of another tag', async () => {
    const read = make(counter());
    expect([await read(), await writer.writeOther(async () => (await flush(), read()))]).toEqual([1, 1]);
  });
});

test.each([{ tags: ['row'] }, { resultTags: () => ['row'] }])(
  'a run is shared neither into a write nor out of it: %p',
  async (options) => {
    for (const startsInside of [false, true]) {
      const cached = memoize(
        (
          (next) => async () =>
            ((run) => flush().then(() => run))(next())
        )(counter()),
        options,
      );
      const gate = deferred();
      let inside;
      const begin = () => write(() => ((inside = cached()), gate.promise));
      const [done, outside] = startsInside ? [begin(), cached()] : [cached(), begin()].reverse();
      expect([await inside, await outside]).toEqual(startsInside ? [1, 2] : [2, 1]);
      gate.resolve();
      await done;
    }
  },
);

test('other entries are filled and shared, and `bypass: false` is exempt, as in a transaction', async () => {
  const next = counter();
  const [other, exempt] = [{ tags: ['unrelated'] }, { tags: ['row'], bypass: false }].map((options) =>
    memoize(async () => next(), options),
  );
  const token = dedupe(async () => next());
  const read = () => Promise.all([other(), other(), exempt(), exempt(), token(), token()]);
  expect([await write(read), await other()]).toEqual([[1, 1, 2, 2, 3, 3], 1]);
});

test('neither a stale value nor a remembered failure with the tag stands in', async () => {
  jest.useFakeTimers();
  const { runs, load } = backend();
  const cached = memoize(load, { ttl: 10, staleIfError: 100, retryAfter: 50, resultTags: () => ['row'] });
  await Promise.all([cached(), runs[0].resolve('old')]);
  jest.advanceTimersByTime(10);
  await Promise.all([cached(), runs[1].reject(new Error('down'))]);
  const inside = write(() => cached());
  runs[2].reject(new Error('still down'));
  await expect(inside).rejects.toThrow('still down');
  expect(takeCodes()).toEqual(['MEMOKIT_REFRESH_FAILED']);
});

test.each(['stacked', 'beneath'])(
  'a @Dedupe that reads for the member, %s, gives it no earlier run',
  async (name) => {
    const { runs, load } = backend();
    class Users {
      @Memoize({ resultTags: () => ['row'] }) @Dedupe stacked() {
        return load();
      }
      @Memoize({ tags: ['row'] }) beneath() {
        return this.query();
      }
      @Dedupe query() {
        return load();
      }
    }
    const users = new Users();
    await Promise.all([users[name](), runs[0].resolve()]);
    cacheOf(users, name).clear();
    const calls = [name === 'stacked' ? users.stacked() : users.query(), write(() => users[name]())];
    for (let i = 1; i < 3; i++) await flush().then(() => runs[i]?.resolve(i));
    expect(await Promise.all(calls)).toEqual([1, 2]);
  },
);

test('`members` covers methods and getters of that instance, and what would be built on them', async () => {
  class Cart {
    lines = [1];
    @Memoize get count() {
      return this.lines.length;
    }
    @Memoize async total() {
      return this.lines.length;
    }
    @Memoize label() {
      return `${this.count} lines`;
    }
    @Invalidate({ members: ['count', 'total'] }) async add(other) {
      const seen = [this.label()];
      await flush();
      for (const cart of [this, other]) cart.lines.push(2);
      return [...seen, this.count, await this.total(), this.label(), other.count];
    }
  }
  const [cart, other] = [new Cart(), new Cart()];
  expect([cart.count, await cart.total(), other.count]).toEqual([1, 1, 1]);
  expect(await cart.add(other)).toEqual(['1 lines', 2, 2, '2 lines', 1]);
});

test('it holds in a nested write, in a synchronous one and for each subscription, and ends with the write', async () => {
  const cached = memoize(counter(), { tags: ['row'] });
  const twice = () => [cached(), cached()];
  let afterwards;
  expect([
    await write(() => writer.writeOther(async () => (await flush(), twice()))),
    write(twice),
    await lastValueFrom(write(() => defer(() => flush().then(twice)))),
    await write(async () => void (afterwards = flush().then(twice))).then(() => afterwards),
  ]).toEqual([
    [1, 2],
    [3, 4],
    [5, 6],
    [7, 7],
  ]);
});

test('an Observable that was made outside is subscribed to apart', async () => {
  const next = counter();
  const cached = memoize(() => defer(async () => next()), { tags: ['row'] });
  const [early, outside] = [cached(), lastValueFrom(cached())];
  expect([await write(() => lastValueFrom(early)), await outside]).toEqual([2, 1]);
});

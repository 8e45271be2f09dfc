import {
  addTags,
  batch,
  cacheOf,
  Dedupe,
  dedupe,
  inTransaction,
  invalidateTags,
  Memoize,
  memoize,
} from 'memokit';
import { defer } from 'rxjs';
import { counter, deferred, flush, thrownBy } from '../support';
import { lastValueOf, oneRowOf } from '../support/readers';

const KINDS = [
  ['a promise', (body, options) => memoize(async () => body(), options)],
  ['an Observable', (body, options) => lastValueOf(memoize(() => defer(async () => body()), options))],
  ['a batch', (body, options) => oneRowOf(batch(async () => [await body()], options))],
];

describe.each(KINDS)('added to %s', (_, make) => {
  test.each([true, false])('tags invalidate it and pass outward, with `follow: %p`', async (follow) => {
    const next = counter();
    const inner = make(async () => (await flush(), addTags('a', 'b'), next()), { follow });
    const outer = memoize(async () => inner());
    expect([
      await outer(),
      invalidateTags('other'),
      await outer(),
      invalidateTags('b'),
      await outer(),
    ]).toEqual([1, undefined, 1, undefined, 2]);
  });

  test("they count from the run's start, for its entry and for those who join later", async () => {
    const [next, gate] = [counter(), deferred()];
    const read = make(async () => {
      const version = next();
      await gate.promise;
      addTags('row');
      return version;
    });
    const calls = [read()];
    await flush();
    invalidateTags('row');
    calls.push(read());
    gate.resolve();
    expect([await Promise.all(calls), await read()]).toEqual([[1, 2], 2]);
  });
});

test('so they do in a synchronous run', () => {
  const next = counter();
  const cached = memoize((id) => (id === 'overtaken' && invalidateTags('row'), addTags('row'), next()));
  expect([
    cached('first'),
    cached('overtaken'),
    cached('overtaken'),
    cached('plain'),
    cached('plain'),
  ]).toEqual([1, 2, 3, 4, 4]);
});

test('a synchronous member that adds tags counts as tagged in a transaction', () => {
  const next = counter();
  const cached = memoize(() => (addTags('row'), next()));
  expect([inTransaction(cached), cached(), inTransaction(cached), cached()]).toEqual([1, 2, 3, 2]);
});

test('they pass through a @Dedupe, which on the same method hands on no outdated run', async () => {
  const [next, gate] = [counter(), deferred()];
  const shared = dedupe(async () => addTags('shared'));
  class Users {
    @Memoize @Dedupe async find() {
      const version = next();
      await Promise.all([shared(), gate.promise]);
      addTags('row');
      return version;
    }
  }
  const users = new Users();
  const calls = [users.find(), (invalidateTags('row'), users.find())];
  gate.resolve();
  expect([await Promise.all(calls), cacheOf(users, 'find').inspect().tags]).toEqual([
    [1, 2],
    ['row', 'shared'],
  ]);
});

test('they mend work that is shared through a promise in a field', async () => {
  const load = memoize(counter(), { tags: ['settings'] });
  let pending;
  const page = memoize(async (_id) => (addTags('settings'), (pending ??= flush().then(() => load()))));
  await Promise.all([page(1), page(2)]);
  invalidateTags('settings');
  expect(cacheOf(page).size).toBe(0);
});

test('outside a run, and after its end, nothing happens', async () => {
  addTags('row');
  const cached = memoize(async () => void flush().then(() => addTags('row')));
  await cached().then(flush);
  expect(cacheOf(cached).inspect().tags).toEqual([]);
  expect(thrownBy(() => addTags(['row'])).message).toContain("Write addTags('user:7'), or spread an array");
});

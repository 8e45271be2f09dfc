// Keys and tags that cannot work, and members that never get to use their cache, say so.
import { IncomingMessage, ServerResponse } from 'node:http';
import {
  addTags,
  batch,
  cacheOf,
  configure,
  inTransaction,
  Invalidate,
  invalidateTags,
  memoize,
} from 'memokit';
import 'memokit/request';
import { counter, takeReports, unhandledDuring } from '../support';

afterEach(() => configure({ partition: undefined }));

const reported = (code, pattern) => [{ code, message: expect.stringMatching(pattern) }];

test.each([
  (query) => query.id,
  ({ id } = {}) => id,
  (...args) => args[0].id,
  (query) => [query.id],
  ({ id, org }) => ({ id, org }),
])('a key that finds nothing in its arguments is reported once, and those count instead: %s', (key) => {
  const next = counter();
  const cached = memoize((_query) => next(), { key });
  expect([1, 2, 1].map((userId) => cached({ userId }))).toEqual([1, 2, 1]);
  cacheOf(cached).delete({});
  expect(cached({ userId: 2 })).toBe(3);
  expect(takeReports()).toMatchObject(
    reported('MEMOKIT_CALLBACK', /`key` read its arguments and gave undefined/),
  );
});

test.each([
  [() => undefined, [[1], [2]]],
  [(_context, id) => id, [[{ n: 1 }], [{ n: 2 }, undefined]]],
  [(query) => query?.id, [[null], []]],
  [(query) => query.id ?? null, [[{ n: 1 }], [{ n: 2 }]]],
  [(query) => [query.id, query.locale], [[{ id: 1, n: 1 }], [{ id: 1, n: 2 }]]],
  [(query) => `search:${query.text}`, [[{ text: 'undefined', n: 1 }], [{ text: 'undefined', n: 2 }]]],
])('but one that means it is left alone: %s', (key, calls) => {
  const cached = memoize(counter(), { key });
  expect(calls.map((args) => cached(...args))).toEqual([1, 1]);
});

describe.each([
  ['undefined', (query) => `user:${query.id}`],
  ['\\[object Object]', (query) => `user:${query}`],
])('%s in the text is reported once', (word, text) => {
  const writing = (options) => {
    class Users {
      @Invalidate(options) write(query) {
        return query;
      }
    }
    return (query) => new Users().write(query);
  };
  const tags = (query) => [text(query)];

  test.each([
    ['key', () => memoize((query) => query, { key: text })],
    ['a list from key', () => memoize((query) => query, { key: tags })],
    ['tags', () => memoize((query) => query, { tags })],
    ['resultTags', () => memoize((query) => query, { resultTags: tags })],
    ['addTags', () => memoize((query) => addTags(text(query)))],
    ['tags of @Invalidate', () => writing({ tags })],
    ['resultTags of @Invalidate', () => writing({ resultTags: tags })],
    ['invalidateTags', () => (query) => invalidateTags(text(query))],
  ])('for %s', (_, make) => {
    const call = make();
    for (const userId of [1, 2]) call({ userId });
    expect(takeReports()).toMatchObject(reported('MEMOKIT_CALLBACK', `\`${word}\` in its text`));
  });
});

test('in a partition an object is reported, and a missing tenant is not', () => {
  for (const tenant of [undefined, {}]) {
    configure({ partition: () => `${tenant}:en` });
    memoize(counter())();
  }
  expect(takeReports()).toMatchObject(reported('MEMOKIT_CALLBACK', /its partition has `\[object Object]`/));
});

describe.each([
  ['is async', async (id) => id],
  ['returns a promise', (id) => Promise.resolve(id)],
  ['rejects', async () => Promise.reject(new Error('down'))],
])('a callback that %s is reported at the first call', (_, callback) => {
  test.each(['key', 'partition'])('as `%s`', async (option) => {
    if (option === 'partition') configure({ partition: callback });
    const options = option === 'key' ? { key: callback } : {};
    for (const member of [
      memoize(async (ids) => ids, options),
      batch(async (ids) => ids, { ...options, by: (id) => id }),
    ]) {
      const unhandled = await unhandledDuring(async () => expect(await member([1, 2])).toEqual([1, 2]));
      expect(takeReports()).toMatchObject(
        reported('MEMOKIT_NEVER_HITS', `\`${option}\` returns a promise.*Remove \`async\``),
      );
      expect([unhandled, await member([1]), cacheOf(member).size]).toEqual([[], [1], 0]);
    }
  });
});

test('a key may be a promise that it was given', () => {
  const [cached, session] = [memoize(counter(), { key: ({ user }) => user }), { user: Promise.resolve() }];
  expect([cached(session), cached({ ...session })]).toEqual([1, 1]);
});

class Context {
  close() {}
}

test.each([
  ['an instance', () => new Context()],
  ['plain data', (requestId) => ({ requestId })],
])('a batch whose context is new in each call never hits, and is told of `key`: %s', async (_, contextOf) => {
  const findMany = batch(async (ids) => ids);
  for (let i = 0; i < 400; i++) await findMany([1, 2, 3, 1], contextOf(i));
  expect(takeReports()).toMatchObject(reported('MEMOKIT_NEVER_HITS', /`key: \(id\) => id`/));
});

test('one client that goes with every call of a cold cache is not blamed', async () => {
  const [client, find, findMany] = [new Context(), memoize(counter()), batch(async (ids) => ids)];
  for (let id = 0; id < 1500; id++) await findMany([find(id, client)], client);
  expect(takeReports()).toEqual([]);
});

test.each([
  ['a transaction', {}, inTransaction, /transaction.*`bypass: false`/],
  ['no request', { scope: 'request' }, (work) => work(), /runInRequest/],
])('a member that always has %s around it is reported once', async (_, options, around, fix) => {
  const cached = memoize(async () => 1, options);
  for (let i = 1; i < 1000; i++) await around(cached);
  expect(takeReports()).toEqual([]);
  for (let i = 0; i < 1500; i++) await around(cached);
  expect(takeReports()).toMatchObject(reported('MEMOKIT_NEVER_HITS', fix));
});

test('but not if it has ever hit', async () => {
  const cached = memoize(async () => 1);
  await cached().then(() => cached());
  for (let i = 0; i < 1500; i++) await inTransaction(cached);
  expect(takeReports()).toEqual([]);
});

class Reply {
  raw = new ServerResponse(new IncomingMessage(null));
  send() {}
}

test.each([
  ["Node's response", () => new Reply().raw],
  ["Fastify's reply", () => new Reply()],
])('a handler that is given %s is told to cache its service, and not of `key`', (_, respond) => {
  const handler = memoize(counter());
  for (let i = 0; i < 1000; i++) handler(new Context(), respond());
  const reports = takeReports();
  expect(reports).toMatchObject(reported('MEMOKIT_NEVER_HITS', /@Res\(\).*Cache the service/));
  expect(reports[0].message).not.toContain('`key`');
});

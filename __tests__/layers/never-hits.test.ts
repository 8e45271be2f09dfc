import { cacheOf, memoize, serializeKey } from 'memokit';
import { counter, takeCodes, takeReports } from '../support';

const items = Array.from({ length: 10_000 }, (_, i) => i % 10);

test.each([
  ['map', (cached) => items.map(cached), (item) => item * 2],
  ['map, with a function that reads its index', (cached) => items.map(cached), (item, i) => item + i],
  ['map, with one that reads its list', (cached) => items.map(cached), (_item, i, list) => list[i - 1]],
  ['reduce', (cached) => items.reduce(cached), (sum, item) => sum + item],
  ['a typed array', (cached) => Int32Array.from(items).map(cached), (item) => item * 2],
])(
  'a function given to %s answers rightly, keeps one entry at most, and reports the fix',
  (_, iterate, fn) => {
    const cached = memoize(fn);
    expect([iterate(cached), cacheOf(cached).size <= 1]).toEqual([iterate(fn), true]);
    expect(takeReports()).toMatchObject([
      { code: 'MEMOKIT_NEVER_HITS', message: expect.stringContaining('(item) => fn(item)') },
    ]);
  },
);

test('with `key` it hits, and a recursion over a list stays cached', () => {
  const next = counter();
  expect(Math.max(...items.map(memoize(next, (item) => item)))).toBe(10);
  const list = items.slice(0, 30);
  const paths = memoize((_item, i, all) =>
    i < 2 ? 1 : paths(all[i - 1], i - 1, all) + paths(all[i - 2], i - 2, all),
  );
  expect([paths(undefined, 30, list), takeCodes()]).toEqual([1_346_269, []]);
});

class Money {
  cents = 1;
  format() {}
}

test('1,000 misses on an argument that is compared by identity are reported once', () => {
  const cached = memoize(counter(), { name: 'prices' });
  for (let i = 1; i < 1000; i++) cached(1, { price: new Money() });
  expect(takeReports()).toEqual([]);
  for (let i = 0; i < 2000; i++) cached(1, { price: new Money() });
  expect(takeReports()).toMatchObject([
    {
      code: 'MEMOKIT_NEVER_HITS',
      message: expect.stringMatching(/^prices: .*argument 2 .*Money.*registerClass\(Money\)/),
    },
  ]);
});

test('but not after a hit, nor for plain data', () => {
  const [once, plain, money] = [memoize(counter()), memoize(counter()), new Money()];
  for (let i = 0; i < 1500; i++) expect(once(i < 2 ? money : new Money()) + plain({ i })).toBeGreaterThan(0);
  expect(takeReports()).toEqual([]);
});

test.each([
  [{ order: { a: 'ASC', b: 'DESC' } }, { order: { b: 'DESC', a: 'ASC' } }, false],
  [{ a: 'asc nulls last', b: 'Descending' }, { b: 'Descending', a: 'asc nulls last' }, false],
  [{ a: { sort: 'asc', nulls: 'last' }, b: 'desc' }, { b: 'desc', a: { sort: 'asc', nulls: 'last' } }, false],
  [{ a: 1, b: -1 }, { b: -1, a: 1 }, false],
  [[{ $sort: { a: 1, b: 1 } }], [{ $sort: { b: 1, a: 1 } }], false],
  [{ orderBy: [{ a: 1, b: 1 }] }, { orderBy: [{ b: 1, a: 1 }] }, false],
  [{ userId: 1, orgId: 1 }, { orgId: 1, userId: 1 }, true],
  [{ a: 'asc', page: 2 }, { page: 2, a: 'asc' }, true],
])('%j and %j share an entry: %p', (one, other, shared) => {
  expect(serializeKey([one]) === serializeKey([other])).toBe(shared);
});

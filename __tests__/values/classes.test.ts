import fc from 'fast-check';
import { cacheKey, cacheOf, memoize, registerClass, registerKey, serializeKey } from 'memokit';
import { takeReports, thrownBy } from '../support';
import { Author, graphs, Money, outline } from './graphs';

const same = (a, b) => serializeKey([a]) === serializeKey([b]);
const author = (fields) => Object.assign(new Author(), fields);

test('`clone: true` gives each caller an equal graph that shares nothing', () => {
  fc.assert(
    fc.property(graphs, (graph) => {
      const [original, copy] = [graph, memoize(() => graph, { clone: true })()].map(outline);
      expect(copy.lines).toEqual(original.lines);
      expect(copy.objects.filter((object) => original.objects.includes(object))).toEqual([]);
    }),
    { seed: 7, numRuns: 300 },
  );
});

test('it copies built-ins and DTOs, also frozen ones and long chains', () => {
  class Dto {
    page = 1;
  }
  const value = Object.freeze({
    dto: new Dto(),
    bytes: Buffer.from('a'),
    view: new Uint16Array([1]),
    url: new URL('https://a.test/'),
    pattern: /a/g,
    holes: Array(2),
  });
  const copy = memoize(() => value, { clone: true })();
  expect(copy).toStrictEqual(value);
  expect(Object.keys(value).filter((name) => copy[name] === value[name])).toEqual([]);
  const chain = Array(50_000)
    .fill()
    .reduce((next) => ({ next }), null);
  expect(memoize(() => chain, { clone: true })().next).not.toBe(chain.next);
});

test('an instance that it cannot copy is handed out, not kept, and reported with the fix', () => {
  class Unknown {
    id = 1;
    save() {}
  }
  const cached = memoize(() => [new Unknown()], { clone: true });
  expect([cached()[0] instanceof Unknown, cacheOf(cached).has()]).toEqual([true, false]);
  expect(takeReports()).toMatchObject([{ message: expect.stringContaining('registerClass(Unknown)') }]);
});

test('a `clone` function that strips a class is reported once', () => {
  const cached = memoize(() => ({ posts: [{ author: author({ id: 1 }) }] }), { clone: structuredClone });
  expect([cached(), cached()]).toHaveLength(2);
  expect(takeReports()).toMatchObject([
    { message: expect.stringMatching(/Author into a plain object.*`clone: true`/) },
  ]);
});

test('a registered class is compared by its fields or its encoding, and its subclass is not', () => {
  class Guest extends Author {
    id = 1;
  }
  expect([
    same(author({ id: 1 }), author({ id: 1 })),
    same(author({ id: 1 }), author({ id: 2 })),
    same(author({ id: 1 }), { id: 1 }),
    same(new Money(1), new Money(1)),
    same(new Money(1), new Money(2)),
    same(new Guest(), new Guest()),
  ]).toEqual([true, false, false, true, false, false]);
});

test('[cacheKey] and registerKey win for keys', () => {
  class Keyed {
    seen = Math.random();
    [cacheKey]() {
      return 1;
    }
  }
  class Read {
    seen = Math.random();
  }
  [Keyed, Read].forEach((Class) => registerClass(Class));
  registerKey(Read, () => 1);
  expect([same(new Keyed(), new Keyed()), same(new Read(), new Read())]).toEqual([true, true]);
});

test('what cannot be registered is refused with the fix', () => {
  class Secret {
    #value;
    read() {
      return this.#value;
    }
  }
  for (const [args, phrase] of [
    [[Secret], 'registerClass(Secret, { encode, decode })'],
    [[class Prices extends Map {}], '`encode` and `decode`'],
    [[class {}], 'has no name'],
    [[Secret, { encode: String }], 'Give both'],
    [[{}], 'expected a class'],
  ])
    expect(thrownBy(() => registerClass(...args))).toMatchObject({
      code: 'MEMOKIT_INVALID_OPTION',
      message: expect.stringContaining(phrase),
    });
  expect(() => registerClass(Author)).not.toThrow();
  expect(thrownBy(() => serializeKey([new Author()])).message).toContain('methods but no own fields');
});

test('with no store, a cluster member keeps an instance that a store could not, and reports it', async () => {
  class Editor {
    id = 1;
  }
  const cached = memoize(async () => ({ posts: [{ author: new Editor() }] }), {
    scope: 'cluster',
    name: 'edited',
    ttl: '1h',
  });
  expect(await cached()).toBe(await cached());
  expect(takeReports()).toMatchObject([
    {
      code: 'MEMOKIT_VALUE_NOT_STORABLE',
      message: expect.stringMatching(/`posts\[0\].author` is an instance of Editor.*registerClass\(Editor\)/),
    },
  ]);
});

test('versions of a cluster member are apart, and a deletion reaches them all', async () => {
  const members = [undefined, 1, 2].map((version) =>
    memoize(async (_id) => version, { scope: 'cluster', name: 'versioned', ttl: '1h', version }),
  );
  expect(await Promise.all(members.map((member) => member(7)))).toEqual([undefined, 1, 2]);
  cacheOf(members[1]).delete(7);
  expect(members.map((member) => cacheOf(member).has(7))).toEqual([false, false, false]);
});

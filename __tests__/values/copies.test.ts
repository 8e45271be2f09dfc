// What `clone` keeps, and the objects that pass for plain data. The ORM suite has Prisma's own.
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { runInThisContext } from 'node:vm';
import { StreamableFile } from '@nestjs/common';
import {
  batch,
  cacheOf,
  dedupe,
  inTransaction,
  memoize,
  registerClass,
  serializeKey,
  uncached,
} from 'memokit';
import { of } from 'rxjs';
import { counter, flush, takeReports } from '../support';
import { lastValueOf } from '../support/readers';

const open = (lines) => lines.filter((line) => line.qty);

describe.each([true, structuredClone])('with `clone: %p`', (clone) => {
  test.each([
    ['a value', () => memoize(open, { clone })],
    ['a promise', () => memoize(async (lines) => open(lines), { clone })],
    [
      'a cluster member',
      () => memoize(open, { clone, scope: 'cluster', name: `open ${typeof clone}`, ttl: '1h' }),
    ],
    ['an Observable', () => lastValueOf(memoize((lines) => of(open(lines)), { clone }))],
    ['a batch', () => batch(async (lines) => open(lines), { clone })],
  ])('%s is kept apart from the argument that it was made of', async (_, make) => {
    const [cached, mine] = [make(), [{ qty: 1 }]];
    await cached(mine);
    mine[0].qty = 99;
    expect(await cached([{ qty: 1 }])).toEqual([{ qty: 1 }]);
  });

  test("and from the method's own state, also after a refresh", () => {
    const state = { seen: [1] };
    const cached = memoize(() => state, { clone });
    cached();
    state.seen.push(2);
    const first = cached();
    cacheOf(cached).refresh();
    state.seen.push(3);
    expect([first, cached()]).toEqual([{ seen: [1] }, { seen: [1, 2] }]);
  });
});

test('a `clone` that gives something else than it got is never given that', () => {
  const cached = memoize(() => new Map([['a', 1]]), { clone: (map) => Object.fromEntries(map.entries()) });
  expect([cached(), cached()]).toEqual([{ a: 1 }, { a: 1 }]);
});

test('`decode` gets whole copies, wherever else they appear', () => {
  class Cart {
    #names;
    constructor(public product) {
      this.#names = product.parts.map(({ name }) => name);
    }
    names() {
      return this.#names;
    }
  }
  registerClass(Cart, { encode: (cart) => cart.product, decode: (product) => new Cart(product) });
  const p = { parts: [{ name: 'lid' }] };
  for (const value of [
    { p, cart: new Cart(p) },
    { cart: new Cart(p), p },
    { p, parts: p.parts, deep: [[]], cart: new Cart(p) },
  ]) {
    const copy = memoize(() => value, { clone: true })();
    expect([copy.cart.names(), copy.cart.product === copy.p, copy.p === p]).toEqual([['lid'], true, false]);
  }
});

/** It describes what it computes as fields without a value, and passes for a plain object. */
function computing(target, computed) {
  return new Proxy(Object.assign(target, { [inspect.custom]: () => 'printed' }), {
    get: (_, name) => (Object.hasOwn(computed, name) ? computed[name]() : target[name]),
    ownKeys: () => [...Reflect.ownKeys(target), ...Object.keys(computed)],
    getOwnPropertyDescriptor: (_, name) =>
      Object.hasOwn(computed, name)
        ? { enumerable: true, configurable: true }
        : Reflect.getOwnPropertyDescriptor(target, name),
    getPrototypeOf: () => Object.prototype,
  });
}

test('fields that a proxy computes are copied, and count in a key', () => {
  const row = (name) => computing({ id: 1 }, { names: () => [name] });
  expect(Object.entries(memoize(() => row('Ada'), { clone: true })())).toEqual([
    ['id', 1],
    ['names', ['Ada']],
  ]);
  expect(['Ada', 'Grace'].map((name) => serializeKey([row(name)]) === serializeKey([row('Ada')]))).toEqual([
    true,
    false,
  ]);
});

test.each([
  [
    'hides its class',
    (walked) => computing(Object.create({ [Symbol.toStringTag]: 'Client' }), { state: walked }),
  ],
  ['makes up its methods', (walked) => computing({}, { find: () => () => {}, state: walked })],
])('a proxy that %s is compared by identity, also inside an options object', (_, connect) => {
  const walked = jest.fn();
  const [cached, one, other] = [memoize(counter()), connect(walked), connect(walked)];
  expect([one, one, other, { tx: one }, { tx: one }, { tx: other }].map((arg) => cached(arg))).toEqual([
    1, 1, 2, 3, 3, 4,
  ]);
  expect(walked).not.toHaveBeenCalled();
});

test.each([inTransaction, uncached])('a call that is bypassed by %p makes no key', async (inside) => {
  const read = jest.fn();
  const arg = {
    get id() {
      return read();
    },
  };
  const members = [memoize(async () => 1), memoize(async () => 2, { key: read })];
  expect([await inside(() => Promise.all(members.map((member) => member(arg)))), read.mock.calls]).toEqual([
    [1, 2],
    [],
  ]);
});

describe('two classes of one name', () => {
  const stored = (name, value) => memoize(async () => value, { scope: 'cluster', name, ttl: '1h' });

  test('are one class that was loaded twice if their source is the same', async () => {
    const load = () =>
      class Reloaded {
        id = 1;
      };
    const classes = [load(), load()];
    classes.forEach((Class) => registerClass(Class));
    for (const [i, Class] of classes.entries())
      expect(await stored(`reloaded ${i}`, new Class())(new Class())).toBeInstanceOf(Class);
  });

  test('also if a bundler has given each copy other names', async () => {
    const classes = [
      ['z', 'g'],
      ['A', 'h'],
    ].map(([name, helper]) =>
      runInThisContext(
        `(class ${name} { id = 1; rate = ${helper}(); total(a) { return new ${name}().id + ${helper}(a); } })`,
      ),
    );
    classes.forEach((Class) => registerClass(Class, { name: 'Bundled' }));
    const older = Object.assign(Object.create(classes[0].prototype), { id: 1 });
    expect(await stored('bundled', older)(older)).toBe(older);
  });

  test('are reported if they differ and the older is still in use', async () => {
    const [Older, Newer] = [
      class Price {
        a = 1;
      },
      class Price {
        b = 1;
      },
    ];
    for (const Class of [Older, Newer]) registerClass(Class);
    await stored('newer', new Newer())(new Newer());
    expect(takeReports()).toEqual([]);
    expect([await stored('older', new Older())(), await stored('by older', 1)(new Older())]).toEqual([
      new Older(),
      1,
    ]);
    const message = expect.stringMatching(
      /two different classes .*'Price'.*registerClass\(Price, { name }\)/,
    );
    expect(takeReports()).toMatchObject([
      { code: 'MEMOKIT_VALUE_NOT_STORABLE', message },
      { code: 'MEMOKIT_NAME_CLASH', message },
    ]);
  });
});

test.each([memoize, dedupe])(
  "NestJS's StreamableFile is neither shared nor kept, and is reported: %p",
  async (wrap) => {
    const download = wrap(async () => (await flush(), new StreamableFile(Buffer.from('body'))));
    const files = [...(await Promise.all([download(), download()])), await download()];
    expect(await Promise.all(files.map((file) => text(file.getStream())))).toEqual(Array(3).fill('body'));
    expect(takeReports()).toMatchObject([
      { code: 'MEMOKIT_READ_ONCE', message: expect.stringContaining('Cache a Buffer') },
    ]);
  },
);

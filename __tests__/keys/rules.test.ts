import { runInNewContext } from 'node:vm';
import { cacheKey, memoize, registerKey, serializeKey } from 'memokit';
import { counter, takeCodes, thrownBy } from '../support';

/** Also checks that the text agrees with the cache, in both orders. */
function share(a, b) {
  const sameText = serializeKey(a) === serializeKey(b);
  for (const [first, second] of [
    [a, b],
    [b, a],
  ]) {
    const cached = memoize(counter());
    expect(cached(...first) === cached(...second)).toBe(sameText);
  }
  return sameText;
}

class Dto {
  constructor(id) {
    this.id = id;
  }
}
class SubDto extends Dto {}
class Colour {
  hex = '#fff';
}
class Secret {
  #id;
  constructor(id) {
    this.#id = id;
  }
  static read(secret) {
    return secret.#id;
  }
}
const hidden = new WeakMap();
class Compiled {
  constructor(id) {
    hidden.set(this, id);
  }
}
class Entity {
  toJSON() {
    return {};
  }
}
class Keyed {
  constructor(id) {
    this.id = id;
    this.noise = Math.random();
  }
  [cacheKey]() {
    return this.id;
  }
}
class Selfish {
  [cacheKey]() {
    return this;
  }
}
const namesake = (name) =>
  ({
    [name]: class {
      constructor(id) {
        this.id = id;
      }
    },
  })[name];
const withMethod = (name) =>
  ({
    [name]: class {
      read() {}
    },
  })[name];
const [one, two] = [Symbol('s'), Symbol('s')];
const long = 'x'.repeat(20_000);
const ring = (id) => {
  const node = { id };
  node.next = { node };
  return node;
};
const holed = Object.assign([], { 1: 1 });
const { signal } = new AbortController();
const twice = (make) => [[make()], [make()]];

test.each([
  ['NaN', [NaN, 1], [NaN, 1]],
  ['property order', [{ a: 1, b: 2 }], [{ b: 2, a: 1 }]],
  ['symbol key order', [{ [one]: 1, [two]: 2 }], [{ [two]: 2, [one]: 1 }]],
  ['null prototypes', [Object.assign(Object.create(null), { a: 1 })], [{ a: 1 }]],
  ['DTOs', ...twice(() => new SubDto(1))],
  ['a DTO with a # in a string', ...twice(() => new Colour())],
  ['cacheKey', ...twice(() => new Keyed(1))],
  ['cycles', ...twice(() => ring(1))],
  ['long strings', [`${long}a`], [`${long}a`]],
  ['large BigInts', [2n ** 200n], [2n ** 200n]],
  ['views of equal bytes', [new Uint8Array([9, 1, 2]).subarray(1)], [new Uint8Array([1, 2])]],
  ['Buffers', ...twice(() => Buffer.from('abc'))],
  [
    'web objects',
    ...twice(() => [new URL('https://a.test/x'), new URLSearchParams('a=1'), new Headers({ a: '1' })]),
  ],
  ['boxed primitives', ...twice(() => [Object(1), Object('a'), Object(1n), Object(true), Object(one)])],
  ['invalid dates', ...twice(() => new Date(NaN))],
  [
    'another realm',
    [runInNewContext('({ a: [new Date(5), new Map([[1, /x/g]]), new Set([1]), new Int16Array(2)] })')],
    [{ a: [new Date(5), new Map([[1, /x/g]]), new Set([1]), new Int16Array(2)] }],
  ],
  ['proxies', [new Proxy({ a: new Proxy([1], {}) }, {})], [{ a: [1] }]],
  ['a trailing signal', [1, signal], [1]],
  ['an earlier signal', [signal, 1], [undefined, 1]],
  ['a signal in options', [{ a: 1, signal }], [{ a: 1 }]],
])('share an entry: %s', (_, a, b) => expect(share(a, b)).toBe(true));

test.each([
  ['number and string', [1], ['1']],
  ['number and BigInt', [1], [1n]],
  ['zeros', [0], [-0]],
  ['zeros among others', [1, 0], [1, -0]],
  ['nothing and undefined', [], [undefined]],
  ['a trailing undefined', [1, 2], [1, 2, undefined]],
  ['one list and two arguments', [[1, 2]], [1, 2]],
  ['separators', ['a" "b'], ['a', 'b']],
  ['undefined properties', [{ a: undefined }], [{}]],
  ['holes', [holed], [[undefined, 1]]],
  ['an own __proto__', [JSON.parse('{"__proto__":1}')], [{}]],
  ['symbol keys', [{ [one]: 1 }], [{ [two]: 1 }]],
  ['hidden properties', [Object.defineProperty({}, 'a', { value: 1 })], [{}]],
  ['symbols', [one], [two]],
  ['functions', ...twice(() => () => 1)],
  [
    'Map order',
    [
      new Map([
        [1, 1],
        [2, 2],
      ]),
    ],
    [
      new Map([
        [2, 2],
        [1, 1],
      ]),
    ],
  ],
  ['Set and array', [new Set([1])], [[1]]],
  ['Buffer and Uint8Array', [Buffer.from([1])], [new Uint8Array([1])]],
  ['ArrayBuffers', [new Uint8Array([1]).buffer], [new Uint8Array([2]).buffer]],
  [
    'DataViews',
    [new DataView(new Uint8Array([1, 2]).buffer, 1)],
    [new DataView(new Uint8Array([1, 2]).buffer, 0, 1)],
  ],
  ['RegExp flags', [/a/g], [/a/i]],
  ['URLs', [new URL('https://a.test/x')], [new URL('https://a.test/y')]],
  ['Headers', [new Headers({ a: '1' })], [new Headers({ a: '2' })]],
  ['boxed and plain', [Object(1)], [1]],
  ['DTO and object', [new Dto(1)], [{ id: 1 }]],
  ['DTO and its subclass', [new Dto(1)], [new SubDto(1)]],
  ['DTO classes of one name', ...twice(() => new (namesake('Dto'))(1))],
  [
    'classes named like built-ins',
    ...(() => {
      const Fake = withMethod('URL');
      return twice(() => new Fake());
    })(),
  ],
  ['#private fields', [new Secret(1)], [new Secret(2)]],
  ['compiled #private fields', [new Compiled(1)], [new Compiled(2)]],
  ['instances with methods', ...twice(() => new Entity())],
  ['inherited data', [Object.create({ a: 1 })], [Object.create({ a: 2 })]],
  ['errors, promises and WeakMaps', ...twice(() => [new Error('a'), Promise.resolve(), new WeakMap()])],
  ['cacheKey and its result', [new Keyed(1)], [1]],
  ['a cacheKey that returns its object', ...twice(() => new Selfish())],
  ['proxied built-ins', ...twice(() => new Proxy(new Date(0), {}))],
  ['proxied bytes', [new Proxy(new Uint8Array([1]), {})], [new Proxy(new Uint8Array([2]), {})]],
  [
    'a forwarding proxy of an ArrayBuffer',
    ...[1, 2].map((byte) => [
      new Proxy(new Uint8Array([byte]).buffer, { get: (target, name) => target[name] }),
    ]),
  ],
  ['hidden properties beside a signal', [Object.defineProperty({ signal }, 'a', { value: 1 })], [{ signal }]],
  ['cycles', [ring(1)], [ring(2)]],
  ['long strings', [`${long}a`], [`${long}b`]],
  ['the place of a signal', [signal, 1], [1, signal]],
])('differ: %s', (_, a, b) => expect(share(a, b)).toBe(false));

test('dates made under fake timers are dates', () => {
  const real = new Date(5);
  jest.useFakeTimers();
  expect([share([new Date(5)], [real]), share([new Date(6)], [real])]).toEqual([true, false]);
});

test('registerKey applies from then on, to subclasses too', () => {
  class Money {
    constructor(cents) {
      this.cents = cents;
    }
    add() {}
  }
  class Euro extends Money {}
  expect(share([new Euro(1)], [new Euro(1)])).toBe(false);
  registerKey(Money, (money) => money.cents);
  expect([new Euro(1), new Euro(2), new Money(1)].map((other) => share([new Euro(1)], [other]))).toEqual([
    true,
    false,
    false,
  ]);
});

test('the result of `key` follows the same rules', () => {
  const cached = memoize(counter(), (value) => value);
  expect(
    [null, undefined, null, undefined, { a: 1 }, { a: 1 }, 'null'].map((value) => cached(value)),
  ).toEqual([1, 2, 1, 2, 3, 3, 4]);
});

test('a list from `key` leaves signals out, as an argument list does', () => {
  const cached = memoize(counter(), (url, options) => [url, options]);
  expect([cached('a', { signal }), cached('a', {}), cached('b', { signal })]).toEqual([1, 1, 2]);
});

test('the key is fixed before the method runs', () => {
  const take = memoize((items) => items.pop());
  expect([take([1, 2]), take([1]), take([1, 2])]).toEqual([2, 1, 2]);
});

test('shared references cost their size, and equal copies', () => {
  const doubled = (levels, copyBelow = 0) => {
    if (levels === 0) return 'leaf';
    const half = doubled(levels - 1, copyBelow);
    return [half, levels <= copyBelow ? doubled(levels - 1, copyBelow) : half];
  };
  expect(serializeKey([doubled(100)]).length).toBeLessThan(5000);
  expect(share([doubled(100)], [doubled(100, 8)])).toBe(true);
  expect(share([doubled(100)], [doubled(99)])).toBe(false);
  const clique = () =>
    Array.from({ length: 60 }, (_, id) => ({ id })).map((node, _, all) => Object.assign(node, { all }));
  expect(share([clique()], [clique()])).toBe(true);
});

describe('limits', () => {
  const nested = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], 0);
  const endless = () => ({
    get more() {
      return endless();
    },
  });

  test('500 levels and a million values are accepted', () => {
    expect(share([nested(500)], [nested(500)])).toBe(true);
    expect(serializeKey([Array(999_999).fill(1)]).length).toBeGreaterThan(1e6);
  });

  test.each([
    ['501 levels', () => nested(501)],
    ['100,000 levels', () => nested(100_000)],
    ['endless getters', endless],
    ['a million and one values', () => Array(1e6).fill(1)],
    ['a vast sparse array', () => Array(2 ** 31)],
  ])('%s is refused, and the call runs uncached', (_, make) => {
    const value = make();
    expect(thrownBy(() => serializeKey([value])).code).toBe('MEMOKIT_KEY_TOO_COMPLEX');
    const cached = memoize(counter());
    expect([cached(value), cached(value)]).toEqual([1, 2]);
    expect(takeCodes()).toEqual(['MEMOKIT_KEY_TOO_COMPLEX', 'MEMOKIT_KEY_TOO_COMPLEX']);
  });

  test('an argument that cannot be read runs uncached', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const cached = memoize(counter());
    expect([
      cached(proxy),
      cached({
        get id() {
          throw new Error('no');
        },
      }),
    ]).toEqual([1, 2]);
    expect(takeCodes()).toEqual(['MEMOKIT_CALLBACK', 'MEMOKIT_CALLBACK']);
  });
});

// One user's program. Every toolchain compiles it, and every runtime runs what they make.
import {
  Batch,
  cacheKey,
  cacheOf,
  clearCaches,
  Dedupe,
  describeCaches,
  inTransaction,
  Invalidate,
  invalidateTags,
  Memoize,
  memoize,
  stats,
} from 'memokit';

let runs = 0;

class Query {
  constructor(public page: number) {}
}

class Secret {
  #value: number;
  constructor(value: number) {
    this.#value = value;
  }
  static read(secret: Secret) {
    return secret.#value;
  }
}

class Id {
  [cacheKey]() {
    return 7;
  }
}

class Base {
  @Memoize()
  label(): string {
    return `base ${++runs}`;
  }
}

class Users extends Base {
  side = 1;

  @Memoize({ ttl: '5m', key: (id) => id, tags: (id: string) => [`user:${id}`] })
  async find(id: string, _signal?: AbortSignal) {
    return `${id} ${++runs}`;
  }

  @Invalidate({ tags: (id: string) => [`user:${id}`] })
  async rename(_id: string) {}

  @Memoize
  async page() {
    return this.find('a');
  }

  @Memoize
  async latePage() {
    await undefined;
    return this.find('a');
  }

  @Batch({ by: (row: { id: number }) => row.id })
  async findMany(ids: number[]) {
    runs++;
    return ids.map((id) => ({ id }));
  }

  @Dedupe
  async token() {
    return ++runs;
  }

  @Memoize
  count(_of: unknown) {
    return ++runs;
  }

  @Memoize()
  get area() {
    return this.side * ++runs;
  }
  set area(side: number) {
    this.side = side;
  }

  @Memoize()
  override label(): string {
    return `${super.label()}!`;
  }

  @Memoize()
  static make(_name: string) {
    return ++runs;
  }
}

function check(what: string, actual: unknown, expected: unknown) {
  const [got, wanted] = [JSON.stringify(actual), JSON.stringify(expected)];
  if (got !== wanted) throw new Error(`${what}: expected ${wanted}, got ${got}`);
  runs = 0;
}

/** A browser has no AsyncLocalStorage, and follows synchronous nesting only. */
export async function main(hasContext = !('document' in globalThis)): Promise<string> {
  const users = new Users();
  const { signal } = new AbortController();
  check(
    'sharing',
    [...(await Promise.all([users.find('a', signal), users.find('a')])), cacheOf(users, 'find').peek('a')],
    ['a 1', 'a 1', 'a 1'],
  );
  await users.rename('a');
  check('invalidation', cacheOf(users, 'find').has('a'), false);
  const pages = async () => [await users.page(), await users.latePage()];
  check(
    'layers',
    [await pages(), invalidateTags('user:a'), await pages()],
    [['a 1', 'a 1'], null, ['a 2', hasContext ? 'a 2' : 'a 1']],
  );
  if (hasContext)
    check(
      'transaction',
      [await inTransaction(pages), await pages()],
      [
        ['a 1', 'a 2'],
        ['a 2', 'a 2'],
      ],
    );
  check(
    'batch',
    [await Promise.all([users.findMany([1]), users.findMany([2, 1])]), runs],
    [[[{ id: 1 }], [{ id: 2 }, { id: 1 }]], 1],
  );
  check('dedupe', [await Promise.all([users.token(), users.token()]), await users.token()], [[1, 1], 2]);
  check('getter and setter', [users.area, users.area, (users.area = 10), users.area], [1, 1, 10, 20]);
  check(
    'override',
    [users.label(), users.label(), clearCaches(users), users.label()],
    ['base 1!', 'base 1!', null, 'base 2!'],
  );
  check('static', [Users.make('a'), Users.make('a')], [1, 1]);

  const symbol = Symbol('key');
  const content = () => [
    new Query(1),
    new Id(),
    symbol,
    new Date(5),
    new Map([[1, new Uint8Array(2)]]),
    new URL('https://a.test'),
    new Headers({ a: '1' }),
  ];
  check(
    'keys',
    [content(), content(), new Secret(1), new Secret(2)].map((arg) => users.count(arg)),
    [1, 1, 2, 3],
  );

  const double = memoize((n: number) => n * ++runs);
  check('function', [double(2), double(2)], [2, 2]);
  check(
    'registry',
    describeCaches(Users)
      .map(({ member }) => member)
      .sort(),
    ['area', 'count', 'find', 'findMany', 'label', 'latePage', 'make', 'page', 'token'],
  );
  check(
    'names',
    ['Users.find', 'Base.label'].map((name) => stats().some((row) => row.name === name)),
    [true, true],
  );
  check('instance', Object.keys(users), ['side']);
  return 'consumer ok';
}

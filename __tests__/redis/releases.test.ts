// Today's code and each release on one Redis. Random keys and values cover what no fixture has.
import fc from 'fast-check';
import * as today from 'memokit';
import { RELEASES } from '../../scripts/build-release.cjs';
import { loadRelease } from './copies';
import { cluster, useRedis } from './use-redis';

const redis = useRedis();

class Query {}
class Keyed {
  [today.cacheKey]() {
    return this.content;
  }
}
class Entity {
  describe() {}
}
today.registerClass(Entity);

const instancesOf =
  (Class) =>
  ({ record }) =>
    record.map((fields) => Object.assign(new Class(), fields));

const bytes = fc.uint8Array({ maxLength: 4 });
const leaf = fc.oneof(
  fc.constantFrom(undefined, null, true, -0, 1, NaN, 2n ** 70n, '', 'x'.repeat(9000), '\ud800', '\n\n\t'),
  fc.constantFrom([{}], /a/gi, new URL('https://a.test/?b=ü'), new Float64Array([-0, 1.5])),
  fc.double(),
  fc.bigInt(),
  fc.string({ unit: 'binary', maxLength: 4 }),
  fc.date({ noInvalidDate: true }),
  bytes,
  bytes.map((all) => Buffer.from(all)),
);

/** What both a key and a value may be. Each of `kinds` makes one more arbitrary, of a tree or a record of trees. */
function trees(kinds) {
  return fc.letrec((tie) => {
    const tree = tie('tree');
    const items = fc.array(tree, { maxLength: 3 });
    const fields = fc.array(fc.tuple(fc.constantFrom('b', 'a', '10', '2', 'é'), tree), { maxLength: 3 });
    // With this field no record is a sort specification by chance.
    const record = fields.map((all) => Object.fromEntries([...all, ['id', 7]]));
    return {
      tree: fc.oneof(
        { maxDepth: 3, depthSize: 'medium' },
        leaf,
        items,
        record,
        items.map((all) => new Set(all)),
        items.map((all) => all.concat(Array(1))),
        fields.map((all) => new Map(all)),
        record.map((all) => Object.assign(Object.create(null), all)),
        record.map((ring) => Object.assign(ring, { ring })),
        tree.map((same) => [same, same]),
        ...kinds.map((kind) => kind({ tree, record })),
      ),
    };
  }).tree;
}

const ONLY_IN_KEYS = [
  () => fc.constantFrom(Symbol.for('a'), new URLSearchParams('b=1&a=2'), new Headers({ a: '1' }), Object(1)),
  () => bytes.map((all) => new DataView(all.buffer)),
  ({ tree }) => tree.map((content) => Object.assign(new Keyed(), { content })),
  instancesOf(Query),
  // A key of this size is written as a graph.
  ({ tree }) => tree.map((same) => Array(400).fill([same])),
];
const entities = instancesOf(Entity);
const sorts = () =>
  fc.constantFrom({ b: 'ASC', a: 'desc' }, { sort: { b: 1, a: 1 } }, [{ b: -1, a: { c: 1 } }]);
const { signal } = new AbortController();

/** 0.1 has no registered classes, sort specifications, partitions or versions. */
function casesFor(release) {
  const since02 = (...all) => (release === '0.1' ? [] : all);
  const content = trees([...ONLY_IN_KEYS, ...since02(entities, sorts)]);
  const argument = fc.oneof(content, content, fc.constantFrom(undefined, signal, { a: 1, signal }));
  return fc.record({
    args: fc.array(argument, { maxLength: 3 }),
    value: trees(since02(entities)),
    partition: fc.constantFrom(undefined, ...since02('acme', 7, ['acme', 'de'], { org: 1n })),
    options: fc.constantFrom({}, ...since02({ version: 2 }, { version: 'b' })),
  });
}

describe.each(RELEASES)('with memokit %s', (release) => {
  const released = loadRelease(release);
  released.registerClass?.(Entity);
  const reports = [];
  let store, tenant;
  beforeEach(() => {
    store = released.redisStore(redis.client, { timeout: '5s' });
    released.configure({ store, onError: ({ message }) => reports.push(message) });
    if (release !== '0.1')
      for (const { configure } of [released, today]) configure({ partition: () => tenant });
  });
  afterEach(async () => {
    today.configure({ partition: undefined });
    await store.close();
    expect(reports.splice(0)).toEqual([]);
  });

  test.each([
    ['the release', released, today],
    ["today's code", today, released],
  ])('what %s stores is read whole by the other, and deleted by it', async (_, writer, reader) => {
    const property = fc.asyncProperty(casesFor(release), async ({ args, value, partition, options }) => {
      tenant = partition;
      const member = cluster(options);
      await writer.memoize(async () => value, member)(...args);
      const read = reader.memoize(async () => 'computed', member);
      expect(await read(...args)).toStrictEqual(value);
      reader.cacheOf(read).delete(...args);
      expect(await read(...args)).toBe('computed');
    });
    await fc.assert(property, { seed: 3, numRuns: 500 });
  });

  test('`invalidateAll` ends what it stored without a tag that would be taken on today', async () => {
    const options = cluster();
    const page = today.memoize(async () => (today.addTags('row'), 'new'), options);
    await released.memoize(async () => 'old', options)();
    today.invalidateTags('row');
    expect(await page()).toBe('old');
    today.invalidateAll();
    expect(await page()).toBe('new');
  });
});

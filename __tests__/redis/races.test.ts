// Races among processes that random schedules seldom reach. Each step is a method of the world, with its arguments.
import { RELEASES } from '../../scripts/build-release.cjs';
import { filled, useProcesses } from './processes-world';

const { check, worldWith } = useProcesses();

describe('an invalidation that reaches two shards in turn', () => {
  const inTurns = { shards: [2, 2, 2], places: [1, 0, 1, 0], tagging: 'tags', local: true, timeout: 5000 };
  /** The first round reaches the row's shard last, and the second reaches it first. */
  const untilSecondRound = [
    ...filled(0),
    ['fault', 0, undefined, 'commands'],
    ['write', 0, 'a', 'tag'],
    ['pass', 0, 0],
    ['pass', 0, 1],
    ['callAndDrain', 1, 1, 'a'],
    ['pass', 0, 2],
    ['pass', 0, 2],
  ];
  const buildPage = ['callAndDrain', 1, 2, 'a'];

  test.each([
    ['at once', {}, [buildPage]],
    ['on a copy that it has read before', {}, [['callAndDrain', 1, 1, 'a'], buildPage]],
    ['when the round has taken long', {}, [['tick', 300], buildPage]],
    ['when the round has failed', { timeout: 250 }, [['tick', 450], buildPage]],
    ['just after it has started', {}, [['restart', 1], buildPage]],
    [
      'that stands in for a failure',
      { section: 'staleIfError' },
      [['tick', 60], ['setBackend', 'failing'], buildPage],
    ],
    ['that is stale', { section: 'staleWhileRevalidate' }, [['tick', 60], buildPage]],
    ['in a batch with many tags', { tagging: 'list' }, [buildPage]],
    ['without tags, after invalidateAll', { tagging: undefined }, [buildPage]],
  ])('ends a page that another process builds on an old section %s', (_, more, steps) =>
    check({ ...inTurns, ...more }, [...untilSecondRound, ...steps]),
  );
});

describe.each([undefined, 'v2'])('with version %s', (version) => {
  test.each([
    [1, 2],
    [2, 1],
    [2, 3],
  ])('a refresh on %i shards ends the old value on %i', (own, other) =>
    check({ shards: [own, other, other], places: [0, 0, 0, 0], tagging: 'tags', local: true, version }, [
      ...filled(0),
      ['write', 0, 'a', 'refresh'],
      ['drain'],
    ]),
  );
});

describe('a write that is held up on its way', () => {
  const oneShard = { shards: [1, 1, 1], places: [0, 0, 0, 0], tagging: 'tags', local: true, timeout: 60_000 };
  const sentAfter = (ms) => [
    ['setBackend', 'slow'],
    ['callAndDrain', 1, 0, 'a'],
    ['tick', ms],
    ['fault', 1, 0, 'commands'],
    ['settle', 0],
    ['setBackend', 'quick'],
  ];

  test.each([10, 3100])('does not undo a refresh, after a run of %i ms', (ms) =>
    check(oneShard, [...sentAfter(ms), ['write', 0, 'a', 'refresh'], ['tick', 2 * ms]]),
  );

  test('nor one whose process has yet to tell the others', () =>
    check(oneShard, [
      ...sentAfter(10),
      ['fault', 0, undefined, 'commands'],
      ['write', 0, 'a', 'refresh'],
      ['pass', 0, 0],
      ['pass', 0, 0],
      ['tick', 100],
      ['pass', 1, 0],
    ]));
});

test.each([
  ['on another shard', { shards: [2, 2, 2], tagging: 'tags' }],
  ['in a member without tags', { shards: [1, 1, 1], tagging: undefined, section: 'in memory' }],
])('a failover that loses an invalidation leaves nothing that was built on the old value %s', (_, options) =>
  check({ ...options, places: [0, 1, 1, 1], local: true }, [
    ...filled(0),
    ['failOver', 0],
    ['write', 0, 'a', 'tag'],
    ['drain'],
    ['failOver', 0],
    ['callAndDrain', 1, 1, 'a'],
  ]),
);

test('the second round is sent if the shards come back just as it has failed', () =>
  check({ shards: [2, 3, 3], places: [0, 0, 0, 0], tagging: undefined, local: false }, [
    ['callEverywhere', 0, 'a'],
    ['fault', 2, undefined, 'commands'],
    ['write', 2, 'a', 'clear'],
    ['tick', 3500],
    ['write', 0, 'a', 'all'],
  ]));

test('once shards have settled each level is computed once for all processes, and a refresh stays stored', async () => {
  const options = { shards: [2, 2, 2], places: [1, 0, 1, 0], tagging: 'tags', local: true };
  const world = worldWith(options);
  await world.tick(300);
  world.write(0, 'a', 'tag');
  await world.tick(300);
  for (const level of [0, 1, 2, 3]) await world.callAndDrain(level % 3, level, 'a');
  await world.callEverywhere(3, 'a');
  world.write(0, 'a', 'refresh');
  await world.tick(1000);
  await world.callEverywhere(0, 'a');
  const computed = [...world.computed];
  await world.finish();
  expect(computed).toEqual([2, 1, 1, 1]);
});

test.each(RELEASES)('processes beside %s share entries and keep them in memory', async (release) => {
  const world = worldWith({
    shards: [1, 1, 1],
    places: [0, 0, 0, 0],
    tagging: 'tags',
    local: true,
    releases: [release],
  });
  await world.tick(300);
  await world.callEverywhere(0, 'a');
  const seen = [world.computed[0], ...world.processes.map(({ rows }) => rows.size)];
  await world.finish();
  expect(seen).toEqual([1, 1, 1, 1]);
});

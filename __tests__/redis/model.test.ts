// Random schedules for three processes on a real Redis, whose commands, replies and messages are held up or lost.
// SCHEDULES=10000 runs a long one.
import fc from 'fast-check';
import { RedisServer } from '../support/redis-server.cjs';
import { checkSchedules, maybe, play, step } from '../support/schedules';
import { Network } from './network';
import { loadCopy, ProcessesWorld } from './processes-world';

const copies = [loadCopy(), loadCopy(), loadCopy()];
let server, network;
beforeAll(async () => {
  server = await RedisServer.start();
  network = await Network.connect(server.port);
});
beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
afterAll(() => {
  network?.end();
  return server?.stop();
});

async function check(options, script) {
  const world = new ProcessesWorld(network, copies, options);
  const unhandled = await play(world, script);
  expect([...world.violations(), ...unhandled]).toEqual([]);
}

const inProcess = fc.nat(2);
const level = fc.nat(3);
const key = fc.constantFrom('a', 'a', 'a', 'a', 'b');
const index = fc.nat(3);

const options = fc.record({
  shards: fc.constantFrom([1, 1, 1], [2, 2, 2], [2, 2, 2], [3, 3, 3], [1, 2, 2], [2, 1, 2], [2, 3, 3]),
  places: fc.oneof(fc.constant([1, 0, 1, 0]), fc.tuple(index, index, index, index)),
  local: fc.boolean(),
  version: maybe(undefined, 'v2'),
  tagging: maybe('tags', 'tags', 'addTags', 'list'),
  maxMarkers: maybe(undefined, undefined, 6),
  timeout: maybe(5000),
  section: maybe(undefined, 'in memory', 'staleIfError', 'staleWhileRevalidate'),
});

const call = step(8, 'callAndDrain', inProcess, level, key);
const write = step(
  5,
  'write',
  inProcess,
  key,
  fc.constantFrom('tag', 'tag', 'tag', 'all', 'delete', 'clear', 'refresh', 'set'),
);
const everywhere = step(10, 'callEverywhere', level, key);
const fault = step(
  8,
  'fault',
  inProcess,
  maybe(0, 1, 2, 3),
  fc.constantFrom('commands', 'replies', 'messages', 'deaf', 'cut'),
);
const tick = step(3, 'tick', fc.constantFrom(5, 60, 300, 450, 2000, 3500));
const anyStep = fc.oneof(
  call,
  everywhere,
  write,
  fault,
  tick,
  step(4, 'call', inProcess, level, key),
  step(2, 'fault', inProcess, index),
  step(1, 'heal'),
  step(6, 'trickle', index),
  step(6, 'step'),
  step(4, 'drain'),
  step(2, 'setBackend', fc.constantFrom('quick', 'slow', 'slow', 'failing')),
  step(2, 'settle', index),
  step(1, 'loseMarkers', index),
  step(2, 'failOver', index),
  step(1, 'restart', inProcess),
);
const some = (steps, maxLength) => fc.array(steps, { maxLength, size: 'max' });
const inOrder = (...parts) => fc.tuple(...parts).map((lists) => lists.flat());

/** Values are cached, faults begin, a row changes, and calls follow while the faults last. */
const writeInTrouble = inOrder(
  some(fc.oneof(call, everywhere), 4),
  some(fault.arbitrary, 4),
  some(anyStep, 3),
  fc.tuple(write.arbitrary),
  some(
    fc.oneof(everywhere, { ...tick, weight: 8 }, step(2, 'heal'), step(3, 'trickle', index), {
      weight: 4,
      arbitrary: anyStep,
    }),
    12,
  ),
);

/** A replica falls behind, a row changes, and the replica takes over. */
const lostWrite = index.chain((slot) =>
  inOrder(
    fc.constant([['failOver', slot]]),
    some(fc.oneof(fault, call), 2),
    fc.tuple(write.arbitrary, fc.constant(['drain'])),
    some(fc.oneof(fault, call, tick), 2),
    fc.constant([['failOver', slot]]),
    some(fc.oneof(everywhere, call, write, tick), 4),
  ),
);

const aFewSteps = fc.array(
  fc.oneof(step(8, 'trickle', index), step(1, 'tick', fc.constant(300)), step(1, 'restart', fc.constant(1))),
  { minLength: 1, maxLength: 4 },
);

/** Chance alone would seldom have a process build level on level while an invalidation reaches one slot after another. */
const slowWrite = fc
  .tuple(fc.constantFrom('tag', 'tag', 'all'), aFewSteps, aFewSteps, aFewSteps)
  .map(([how, ...gaps]) => [
    ['fault', 0, undefined, 'commands'],
    ['write', 0, 'a', how],
    ...gaps.flatMap((steps, i) => [...steps, ['callAndDrain', 1, i + 1, 'a']]),
  ]);

const filled = (level) => [
  ['tick', 300],
  ['callAndDrain', 2, level, 'a'],
];
const schedules = fc.oneof(
  inOrder(fc.constantFrom([], filled(0), filled(3)), some(anyStep, 40)),
  inOrder(fc.constantFrom([], filled(0), filled(3)), writeInTrouble),
  inOrder(fc.constant(filled(0)), slowWrite),
  inOrder(fc.constantFrom(filled(0), filled(3)), lostWrite),
);

test('no schedule among processes brings back an invalidated value, or strands a caller', async () => {
  await checkSchedules([options, schedules], check, { seed: Number(process.env.SEED ?? 5), usually: 200 });
}, 7_200_000);

describe('an invalidation that reaches two shards in turn', () => {
  const inTurns = { shards: [2, 2, 2], places: [1, 0, 1, 0], tagging: 'tags', local: true, timeout: 5000 };
  /** The first round reaches the row's shard last, and the second reaches it first. */
  const untilSecondRound = (how) => [
    ...filled(0),
    ['fault', 0, undefined, 'commands'],
    ['write', 0, 'a', how],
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
    ['without tags, after invalidateAll', { tagging: undefined }, [buildPage]],
  ])('ends a page that another process builds on an old section %s', (_, more, steps) =>
    check({ ...inTurns, ...more }, [...untilSecondRound('tag'), ...steps]),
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

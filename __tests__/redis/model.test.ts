// Random schedules for three processes on a real Redis, whose commands, replies and messages are held up or lost.
// SCHEDULES=10000 runs a long one.
import fc from 'fast-check';
import { RELEASES } from '../../scripts/build-release.cjs';
import { checkSchedules, maybe, step } from '../support/schedules';
import { filled, useProcesses } from './processes-world';

const { check } = useProcesses();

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

/** Some processes are yet to be upgraded. A release has no `invalidateAll`, so rows need tags, and 0.1 lacks much more. */
const inMidUpgrade = (release) =>
  fc.tuple(options, fc.subarray([0, 1, 2], { minLength: 1, maxLength: 2 })).map(([drawn, old]) => {
    const releases = drawn.shards.map((_, i) => (old.includes(i) ? release : undefined));
    if (release !== '0.1') return { ...drawn, releases, tagging: drawn.tagging ?? 'tags' };
    const shards = drawn.shards.map((count, i) => (releases[i] ? 1 : count));
    return { ...drawn, releases, shards, tagging: 'tags', version: undefined };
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

const schedules = fc.oneof(
  inOrder(fc.constantFrom([], filled(0), filled(3)), some(anyStep, 40)),
  inOrder(fc.constantFrom([], filled(0), filled(3)), writeInTrouble),
  inOrder(fc.constant(filled(0)), slowWrite),
  inOrder(fc.constantFrom(filled(0), filled(3)), lostWrite),
);

const seed = Number(process.env.SEED ?? 5);

test('no schedule among processes brings back an invalidated value, or strands a caller', async () => {
  await checkSchedules([options, schedules], check, { seed, usually: 200 });
}, 7_200_000);

test.each(RELEASES)(
  'nor does one in a fleet that mixes this release with %s',
  (release) => checkSchedules([inMidUpgrade(release), schedules], check, { seed, usually: 150 }),
  7_200_000,
);

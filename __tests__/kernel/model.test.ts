// Random schedules against the rules themselves. SCHEDULES=200000 runs a long one.
import fc from 'fast-check';
import { configure } from 'memokit';
import { takeReports } from '../support';
import { checkSchedules, maybe, play, rarely, step } from '../support/schedules';
import { Sequence, timedStore } from './sequence';
import { World } from './world';

const key = fc.constantFrom('a', 'a', 'a', 'b', 'c');
const index = fc.nat(3);
const resultTag = fc.constantFrom('x', 'y');

const anyOptions = fc.record({
  ttl: maybe(0, 100, 100),
  ttlByFunction: fc.boolean(),
  staleWhileRevalidate: maybe(50),
  staleIfError: maybe(80),
  timeout: maybe(70),
  max: maybe(undefined, 1, 2),
  eviction: maybe('lru'),
  scope: maybe('class', 'cluster'),
  tags: fc.boolean(),
  resultTags: fc.boolean(),
  addsTags: fc.boolean(),
  replicaLag: maybe(undefined, undefined, 25),
  clone: fc.boolean(),
  retryAfter: maybe(undefined, 40),
  softTimeout: maybe(20),
  isTransient: fc.boolean(),
  returnsFailures: fc.constantFrom(false, false, true),
  idle: maybe(undefined, undefined, 60),
  maxBytes: maybe(undefined, undefined, 2),
  dispose: fc.boolean(),
});

/** A member without options takes shortcuts, and chance alone would seldom make one. */
const noOptions = fc.record({ resultTags: fc.boolean(), addsTags: fc.constant(true) });
const options = fc.oneof({ weight: 7, arbitrary: anyOptions }, { weight: 1, arbitrary: noOptions });

const steps = fc.array(
  fc.oneof(
    step(14, 'call', key, fc.boolean()),
    step(1, 'callThatInvalidates', key, fc.constantFrom('delete', 'clear', 'clearAll', 'invalidateAll')),
    step(7, 'resolve', index, resultTag),
    step(2, 'reject', index, fc.boolean()),
    step(3, 'abort', index),
    step(4, 'tick', fc.constantFrom(1, 30, 50, 70, 100)),
    step(6, 'flush'),
    step(1, 'refresh', key),
    step(1, 'delete', key),
    step(1, 'set', key, resultTag),
    step(1, 'clear', fc.constantFrom('clear', 'clearCaches', 'clearAll', 'members', 'invalidateAll')),
    step(3, 'invalidate', fc.constantFrom('a', 'b', 'x', 'y', 'unused'), fc.boolean()),
  ),
  { maxLength: 50, size: 'max' },
);

const inWorld = (expectedCodes) => async (chosen, script) => {
  const world = new World(chosen);
  const unhandled = await play(world, script);
  const unexpected = takeReports().filter(({ code }) => !expectedCodes.test(code));
  expect([...world.violations(), ...unhandled, ...unexpected]).toEqual([]);
};

test('no schedule breaks the guarantee, strands a caller, wastes a run or leaves a rejection unhandled', async () => {
  jest.useFakeTimers();
  await checkSchedules([options, steps], inWorld(/REFRESH_FAILED|TIMEOUT/), { seed: 5, usually: 350 });
}, 7_200_000);

/** A member with a ttl and no timeout makes another attempt when a run seems stuck. */
const triesAgain = fc
  .tuple(anyOptions, fc.constantFrom(100, 60_000), fc.boolean())
  .map(([chosen, ttl, tagsEarly]) => ({
    ...chosen,
    ...(tagsEarly && { tagsEarly, resultTags: true, addsTags: true }),
    ttl,
    timeout: undefined,
  }));

const stepsWithStalls = fc.array(
  fc.oneof(
    step(8, 'call', fc.constant('a'), rarely),
    step(3, 'stall'),
    step(3, 'resolve', index, resultTag),
    step(4, 'reject', index, rarely),
    step(1, 'abort', index),
    step(2, 'tick', fc.constantFrom(30, 200)),
    step(3, 'flush'),
    step(2, 'refresh', fc.constant('a')),
    step(1, 'delete', key),
    step(2, 'invalidate', resultTag, fc.boolean()),
  ),
  { maxLength: 30, size: 'max' },
);

test('attempts after a stuck run break no guarantee and strand no caller', async () => {
  jest.useFakeTimers();
  const twoAttempts = [['call', 'a', false], ['stall'], ['call', 'a', false]];
  const schedules = stepsWithStalls.map((rest) => [...twoAttempts, ...rest]);
  const schedule = inWorld(/REFRESH_FAILED|TIMEOUT|SLOW_RUN/);
  await checkSchedules([triesAgain, schedules], schedule, { seed: 8, usually: 150 });
}, 7_200_000);

const layers = fc.record({
  kind: fc.constantFrom('sync', 'async', 'batch'),
  sharing: maybe(undefined, undefined, 'clone', 'raw'),
  hasStore: fc.boolean(),
  tags: fc.boolean(),
  follow: fc.constantFrom(true, false, 'all'),
  returnsFailures: fc.boolean(),
  staleIfError: fc.boolean(),
  retryAfter: fc.boolean(),
});

const stepsInTurn = fc.array(
  fc.oneof(
    step(6, 'call', fc.boolean()),
    step(4, 'tick', fc.constantFrom(20, 40, 60, 100)),
    step(1, 'invalidate', fc.constantFrom('row', 'token')),
    step(1, 'storeElsewhere', fc.boolean()),
  ),
  { maxLength: 16, size: 'max' },
);

test('without races, each call gets exactly what its options say, from memory, a store or a batch', async () => {
  jest.useFakeTimers();
  const store = timedStore();
  configure({ store });
  const schedule = async (chosen, script) => {
    const sequence = new Sequence(store, chosen);
    for (const [name, ...args] of script) await sequence[name](...args);
    await sequence.finish();
    const unexpected = takeReports().filter(({ code }) => code !== 'MEMOKIT_REFRESH_FAILED');
    expect([...sequence.problems, ...unexpected]).toEqual([]);
  };
  await checkSchedules([layers, stepsInTurn], schedule, { seed: 6, usually: 300 });
  configure({ store: undefined });
}, 7_200_000);

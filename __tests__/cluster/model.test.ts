// Random schedules of calls, writes, a store's answers and other processes. SCHEDULES=200000 runs a long one.
import fc from 'fast-check';
import { takeReports } from '../support';
import { checkSchedules, maybe, play, rarely, step } from '../support/schedules';
import { FleetWorld } from './fleet-world';

const key = fc.constantFrom('a', 'a', 'a', 'b');
const index = fc.nat(3);
const how = fc.constantFrom('tag', 'tag', 'tag', 'delete', 'clear', 'all');

const caching = {
  local: fc.boolean(),
  ttl: fc.constantFrom(100, 60_000),
  staleWhileRevalidate: maybe(undefined, 60_000),
  staleIfError: maybe(60_000),
  softTimeout: maybe(20),
  retryAfter: maybe(undefined, 40),
  timeout: maybe(undefined, 300),
};
const options = fc.record({
  ...caching,
  max: maybe(undefined, 1),
  isBatch: rarely,
  tagsComeLate: rarely,
  isUnstorable: rarely,
  usesSet: rarely,
  offline: maybe(undefined, undefined, 1000),
  saysWhatItHeard: fc.boolean(),
  page: fc.option(fc.record({ ...caching, scope: maybe('cluster') }), { freq: 2, nil: undefined }),
});

const steps = fc.array(
  fc.oneof(
    step(14, 'call', key, rarely),
    step(8, 'settle', index, rarely),
    step(10, 'drain'),
    step(10, 'deliver', fc.constantFrom('roundTrip', 'deliverCommand', 'deliverReply', 'deliverMessage')),
    step(6, 'tick', fc.constantFrom(5, 25, 110, 110, 450, 2000), rarely),
    step(1, 'tick', fc.constantFrom(3100, 3100, 3100, 30_000), rarely),
    step(2, 'write', key, how),
    step(3, 'writeElsewhere', key, how),
    step(2, 'loadElsewhere', key, fc.boolean()),
    step(2, 'settleElsewhere', rarely),
    step(1, 'abort', index),
    step(2, 'refresh', key),
    step(1, 'cut', rarely),
  ),
  { maxLength: 60, size: 'max' },
);

/** Chance alone would seldom get as far as a stale entry. */
const fill = [['call', 'a', false], ['drain'], ['settle', 0, false], ['drain']];
const start = fc.constantFrom([], fill, [...fill, ['tick', 110, false]]);
const schedules = fc.tuple(start, steps).map((parts) => parts.flat());

test('no schedule with a store breaks the guarantee, strands a caller or leaves a rejection unhandled', async () => {
  jest.useFakeTimers();
  const schedule = async (chosen, script) => {
    const world = new FleetWorld(chosen);
    const unhandled = await play(world, script);
    const unexpected = takeReports().filter(
      ({ code }) => !/REFRESH_FAILED|TIMEOUT|SLOW_RUN|STORE|STORABLE/.test(code),
    );
    expect([...world.violations(), ...unhandled, ...unexpected]).toEqual([]);
  };
  await checkSchedules([options, schedules], schedule, { seed: Number(process.env.SEED ?? 7), usually: 150 });
}, 7_200_000);

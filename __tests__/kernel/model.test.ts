// Random schedules against the rules themselves. SCHEDULES=200000 runs a long one.
import fc from 'fast-check';
import { collectGarbage, flush, takeReports, unhandledDuring } from '../support';
import { World } from './world';

const maybe = (...values) => fc.constantFrom(undefined, ...values);
const key = fc.constantFrom('a', 'a', 'a', 'b', 'c');
const index = fc.nat(3);
const resultTag = fc.constantFrom('x', 'y');

const options = fc.record({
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

const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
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

test('no schedule breaks the guarantee, strands a caller, wastes a run or leaves a rejection unhandled', async () => {
  jest.useFakeTimers();
  let count = 0;
  const schedule = async (chosen, script) => {
    // Or each clearAllCaches would visit the members of all earlier schedules.
    if (++count % 1000 === 0) await collectGarbage();
    const world = new World(chosen);
    const unhandled = await unhandledDuring(async () => {
      for (const [name, ...args] of script) {
        const pending = world[name](...args);
        if (pending) await pending;
      }
      await world.finish();
      await flush();
    });
    const unexpected = takeReports().filter(({ code }) => !/REFRESH_FAILED|TIMEOUT/.test(code));
    expect([...world.violations(), ...unhandled, ...unexpected]).toEqual([]);
  };
  await fc.assert(fc.asyncProperty(options, steps, schedule), {
    seed: 5,
    numRuns: Number(process.env.SCHEDULES ?? 1500),
    endOnFailure: 'MEMOKIT_SRC' in process.env,
  });
}, 3_600_000);

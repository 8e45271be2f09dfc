// What the model tests share: random schedules of steps, each of which is a method of the test's world.
import fc from 'fast-check';
import { collectGarbage, legacy, unhandledDuring } from './index';

export const maybe = (...values) => fc.constantFrom(undefined, ...values);
export const rarely = fc.constantFrom(false, false, false, true);

export const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });

export const pick = (items, index) => items[index % items.length];

/** Resolves to the rejections that went unhandled. Only a step that returns a promise lets microtasks run. */
export const play = (world, script) =>
  unhandledDuring(async () => {
    for (const [name, ...args] of script) {
      const pending = world[name](...args);
      if (pending) await pending;
    }
    await world.finish();
  });

/** Tries `schedule` with random arguments, as often as SCHEDULES says or else `usually` times. */
export function checkSchedules(arbitraries, schedule, { seed, usually }) {
  let count = 0;
  const property = fc.asyncProperty(...arbitraries, async (...chosen) => {
    // Or each clearAllCaches would visit the members of all earlier schedules.
    if (++count % 200 === 0) await collectGarbage();
    await schedule(...chosen);
  });
  return fc.assert(property, {
    seed: seed + 10 * legacy,
    numRuns: Number(process.env.SCHEDULES ?? usually),
    endOnFailure: 'MEMOKIT_SRC' in process.env,
  });
}

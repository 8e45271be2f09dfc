// One library on one workload. It times a round each time that it is asked.
import assert from 'node:assert/strict';
import { create, decorate, FLOOR, libraries } from './libraries.mjs';
import { expectedSum, runs, workloads } from './workloads.mjs';

const [library, name] = process.argv.slice(2);
const workload = workloads[name];
const decoratorFor = await libraries[library]();

/** memokit's other members have these options. */
const OTHER_OPTIONS = [
  { tags: (id) => [`row:${id}`] },
  {},
  { key: (id) => id },
  { ttl: '1h', staleIfError: '1h', timeout: '1h' },
  { clone: true },
  { deps: (self) => [self.field5] },
  { ttl: '1h', staleWhileRevalidate: '1h', key: (id) => [id] },
  { idle: '1h', max: 50 },
  { scope: 'class' },
  { resultTags: () => ['rows'], retryAfter: '1s' },
  { maxBytes: '1MB' },
  {},
];

/** A dozen other classes, each of its own shape, so that the library's code is as polymorphic as in an application. */
async function warmOtherClasses() {
  const hasGetters = /memokit|typescript|WeakMap/.test(library);
  for (let n = 0; n < 12; n++) {
    class Other {
      constructor() {
        this[`field${n}`] = n;
      }
      get size() {
        return n;
      }
      find(id) {
        return n % 3 ? id : Promise.resolve(id);
      }
    }
    if (hasGetters) decorate(Other, 'size', decoratorFor({}));
    if (library !== 'a bare WeakMap' && library !== FLOOR)
      decorate(
        Other,
        'find',
        decoratorFor({ ttl: n % 4 === 1 ? 3_600_000 : undefined, own: OTHER_OPTIONS[n] }),
      );
    const others = Array.from({ length: 4 }, () => create(Other));
    for (let i = 0; i < 20_000; i++) {
      const id = n % 2 ? i % 100 : `id${i % 100}`;
      assert.equal(others[i % 4].size, n);
      assert.equal(await others[i % 4].find(id), id);
    }
  }
}

await warmOtherClasses();
const round = workload.prepare(decoratorFor, workload.operations);
const expected = expectedSum(workload);
for (let i = 0; i < Math.min(4, (workload.rounds ?? 21) / 5); i++) await round();

process.on('message', async () => {
  runs.count = 0;
  const start = performance.now();
  const sum = await round();
  const nanoseconds = ((performance.now() - start) * 1e6) / workload.operations;
  assert.equal(sum, expected, `${library} gave wrong results`);
  assert.ok(runs.count <= (workload.runsPerRound ?? 0), `${library} ran the method ${runs.count} times`);
  process.send(nanoseconds);
});
process.on('disconnect', () => process.exit());
process.send('ready');

// Random graphs of members that call each other, under random schedules. SCHEDULES=200000 runs a long one.
import fc from 'fast-check';
import { configure, verifyHits } from 'memokit';
import { takeReports } from '../support';
import { checkSchedules, maybe, play, rarely, step } from '../support/schedules';
import { Graph, requests } from './graph';

const key = fc.constantFrom('a', 'a', 'a', 'b');

const node = fc.record({
  kind: fc.constantFrom('memoize', 'memoize', 'dedupe', 'batch', 'sync'),
  reads: fc.constantFrom(true, true, false),
  tagsBy: fc.constantFrom('tags', 'tags', 'resultTags', 'addTags'),
  shared: fc.constantFrom(false, false, false, false, false, true),
  pauses: fc.nat(3),
  calls: fc.array(fc.tuple(fc.nat(3), maybe(undefined, 'b')), { maxLength: 2 }),
  options: fc.record({
    ttl: maybe(100),
    stale: fc.constantFrom('staleWhileRevalidate', 'staleIfError'),
    timeout: maybe(undefined, 70),
    max: maybe(undefined, 1),
    key: maybe(undefined, true),
  }),
});

const steps = fc.array(
  fc.oneof(
    step(
      12,
      'call',
      fc.constantFrom(0, 0, 0, 1, 1, 2, 3),
      key,
      fc.constantFrom('t1', 't1', 't1', 't2'),
      rarely,
      rarely,
    ),
    step(8, 'settle', fc.nat(3), rarely),
    step(10, 'flush'),
    step(5, 'write', fc.nat(3), key, fc.boolean()),
    step(1, 'begin'),
    step(1, 'end', fc.constantFrom(true, true, false)),
    step(1, 'beginWrite', fc.nat(3), key, fc.boolean()),
    step(1, 'endWrite'),
    step(1, 'abort'),
    step(2, 'overtake', key),
    step(1, 'failBeneath', key),
    step(1, 'restore'),
    step(1, 'tick', fc.constantFrom(70, 100)),
  ),
  { maxLength: 60, size: 'max' },
);

const versionsIn = (reads) => reads.map(({ row, version }) => `${row}@${version}`);

/** A call that failed inside leaves its rows out, so only those that both results have are compared. */
const agree = (cached, fresh) =>
  cached.every(
    ({ row, version }) =>
      !fresh.some((read) => read.row === row) || versionsIn(fresh).includes(`${row}@${version}`),
  );

afterEach(() => configure({ partition: undefined, replicaLag: undefined }));

test("no answer is built from an invalidated row, an uncommitted one or another partition's, and verifyHits agrees", async () => {
  jest.useFakeTimers();
  configure({ partition: () => requests.getStore().tenant });
  const schedule = async (nodes, verifies, replicaLag, script) => {
    configure({ replicaLag });
    const graph = new Graph(nodes, replicaLag);
    const stop = verifies ? verifyHits({ rate: 1, equals: agree }) : undefined;
    const unhandled = await play(graph, script);
    stop?.();
    const reported = takeReports().filter(({ code }) => !/REFRESH_FAILED|TIMEOUT|PARTITION/.test(code));
    expect([
      ...graph.violations(),
      ...unhandled,
      ...reported.map(({ code }) => `a report of ${code}`),
    ]).toEqual([]);
  };
  const nodes = fc.array(node, { minLength: 2, maxLength: 4 });
  await checkSchedules([nodes, rarely, maybe(undefined, undefined, 70), steps], schedule, {
    seed: 8,
    usually: 300,
  });
}, 7_200_000);

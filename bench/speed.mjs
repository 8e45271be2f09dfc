import { inEachSet, interleave, median, onEachNode, table } from './harness.mjs';
import { FLOOR, RELEASED } from './libraries.mjs';
import { workloads } from './workloads.mjs';

async function measureOnce(name, { peers, rounds, hasFloor }) {
  const [ours, released, ...theirs] = await interleave(
    'speed-worker.mjs',
    ['memokit', RELEASED, ...peers, ...(hasFloor ? [FLOOR] : [])].map((library) => [library, name]),
    rounds,
  );
  const floor = hasFloor && theirs.pop();
  const fastest = Math.min(...theirs);
  return {
    ours,
    peer: `${peers[theirs.indexOf(fastest)]} ${fastest.toFixed(1)}`,
    ratio: ours / fastest,
    change: ours / released,
    floor: floor / fastest,
  };
}

async function measure(name, workload) {
  const sets = await inEachSet(() => measureOnce(name, workload));
  const middle = (figure) => median(sets.map((set) => set[figure]));
  const typical = sets.find(({ ratio }) => ratio === middle('ratio'));
  return { ...typical, change: middle('change'), floor: middle('floor') };
}

/** `only` picks workloads by a regular expression. */
export async function speed(only = '') {
  const results = [];
  for (const [name, workload] of Object.entries(workloads))
    if (new RegExp(only, 'i').test(name))
      results.push({ name, byNode: await onEachNode(() => measure(name, workload)) });
  const nodes = Object.keys(results[0].byNode);
  const rows = results.map(({ name, byNode }) => [
    name,
    ...Object.values(byNode).map(
      ({ ours, peer, ratio }) => `**${ratio.toFixed(2)}** (${ours.toFixed(1)}; ${peer})`,
    ),
    Object.values(byNode)
      .map(({ change }) => change.toFixed(2))
      .join(', '),
    Object.values(byNode)
      .flatMap(({ floor }) => (floor ? floor.toFixed(2) : []))
      .join(', '),
  ]);
  return { text: table(['Workload', ...nodes, 'Over 0.2', 'Floor'], rows), results };
}

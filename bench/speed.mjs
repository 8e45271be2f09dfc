import { interleave, table, verdict } from './harness.mjs';
import { workloads } from './workloads.mjs';

/** `only` picks workloads by a part of their name. */
export async function speed(only = '') {
  const results = [];
  for (const [name, { peers, target }] of Object.entries(workloads)) {
    if (!name.toLowerCase().includes(only.toLowerCase())) continue;
    const [ours, ...theirs] = await interleave(
      'speed-worker.mjs',
      ['memokit', ...peers].map((library) => [library, name]),
    );
    const others = peers.map((peer, i) => `${peer} ${theirs[i].toFixed(1)}`).join(', ');
    results.push({ name, ours, others, ratio: Number((ours / Math.min(...theirs)).toFixed(2)), target });
  }
  const rows = results.map(({ name, ours, others, ratio, target }) => [
    name,
    ours.toFixed(1),
    others,
    ratio.toFixed(2),
    verdict(ratio, target),
  ]);
  return {
    text: table(['Workload', 'memokit, ns', 'Peers, ns', 'Ours over the fastest', 'Target'], rows),
    results,
  };
}

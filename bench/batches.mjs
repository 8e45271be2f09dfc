import { interleave, middleSet, onEachNode, readable, table } from './harness.mjs';
import { RELEASED } from './libraries.mjs';

const ROWS = [
  ['1,000 warm ids: memokit over DataLoader', ['memokit', 'warm', 1000], ['DataLoader', 'warm', 1000]],
  ['1,000 cold ids: the same', ['memokit', 'cold', 1000], ['DataLoader', 'cold', 1000]],
  ['1,000 warm ids: memokit over 0.2', ['memokit', 'warm', 1000], [RELEASED, 'warm', 1000]],
  ['1,000 cold ids: the same', ['memokit', 'cold', 1000], [RELEASED, 'cold', 1000]],
  ['memokit, cold: 100,000 ids over 10,000', ['memokit', 'cold', 100_000], ['memokit', 'cold', 10_000]],
];

export async function batches() {
  const byNode = await onEachNode(async () => {
    const cells = [];
    for (const [, ...workers] of ROWS) {
      // The first seven rounds or so are slower, while the heap takes new pages from the system.
      const [a, b] = await middleSet(() => interleave('batches-worker.mjs', workers, 21));
      cells.push(`**${(a / b).toFixed(2)}** (${readable(a)} over ${readable(b)})`);
    }
    return cells;
  });
  const rows = ROWS.map(([label], i) => [label, ...Object.values(byNode).map((cells) => cells[i])]);
  return { text: table(['Case', ...Object.keys(byNode)], rows) };
}

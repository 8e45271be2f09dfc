import { interleave, once, onEachNode, readable, table } from './harness.mjs';

const ROWS = [
  ['An asynchronous run: context on over off', 'run', 'on', 'off'],
  ['An awaited hit with a tag, while a transaction is open elsewhere: on over off', 'hit', 'on', 'off'],
  ['An unrelated `await`: on over off', 'await', 'on', 'off'],
  ['The same, if all members are synchronous', 'await', 'synchronous', 'off'],
  [
    'An unrelated `await` in an app that has a storage of its own: on over off',
    'await in an app',
    'on',
    'off',
  ],
  ['An outer hit: 10,000 tags over 1', 'tags', 10_000, 1],
  ['Filling a tagged chain: 4,000 deep over 400', 'chain', 4000, 400],
];

const cell = ([a, b], format) => `**${(a / b).toFixed(2)}** (${format(a)} over ${format(b)})`;

export async function context() {
  const byNode = await onEachNode(async () => {
    const cells = [];
    for (const [, name, ...variants] of ROWS)
      cells.push(
        cell(
          await interleave(
            'context-worker.mjs',
            variants.map((variant) => [name, variant]),
            21,
          ),
          readable,
        ),
      );
    const bytes = [
      await once('context-worker.mjs', 'chain bytes', 4000),
      await once('context-worker.mjs', 'chain bytes', 400),
    ];
    return [...cells, cell(bytes, (each) => `${Math.round(each / 1000)} kB`)];
  });
  const labels = [...ROWS.map(([label]) => label), 'The memory of that chain'];
  const rows = labels.map((label, i) => [label, ...Object.values(byNode).map((cells) => cells[i])]);
  return { text: table(['Case', ...Object.keys(byNode)], rows) };
}

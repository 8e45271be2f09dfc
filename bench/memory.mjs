import { once, table, verdict } from './harness.mjs';

const TS = 'typescript-memoize';
const FAST = 'fast-typescript-memoize';

const ROWS = [
  ['getter', 'An instance with a plain getter', 100, [TS, FAST]],
  ['method', 'An instance with one entry of a method', 500, [TS, FAST, 'memoize']],
  ['entry', 'A further entry with a primitive key', 150, [TS, FAST, 'memoize']],
  ['entry with ttl', 'The same with a `ttl`', undefined, [TS, 'memoize']],
  ['async entry', 'The same for a promise', undefined, [FAST, 'p-memoize']],
  ['unused', 'An instance that never calls the member', 0, [TS, FAST, 'memoize']],
  ['evicted', 'An evicted key', 0, ['lru-cache', 'memoizee']],
];

export async function memory() {
  const rows = [];
  for (const [name, label, target, peers] of ROWS) {
    const bytes = [];
    for (const library of ['memokit', ...peers])
      bytes.push(Math.max(0, Math.round(await once('memory-worker.mjs', library, name))));
    rows.push([
      label,
      bytes[0],
      peers.map((peer, i) => `${peer} ${bytes[i + 1]}`).join(', '),
      verdict(bytes[0], target),
    ]);
  }
  return { text: table(['Bytes for', 'memokit', 'Peers', 'Target'], rows) };
}

import { once, table } from './harness.mjs';
import { RELEASED } from './libraries.mjs';

const TS = 'typescript-memoize';
const FAST = 'fast-typescript-memoize';

const ROWS = [
  ['getter', 'An instance with a plain getter', [TS, FAST]],
  ['getter with ttl', 'The same with a `ttl`', [TS]],
  ['getter with deps', 'The same with `deps`', []],
  ['getter with fixed tags', 'The same with fixed `tags`', []],
  ['getter with own tag', 'The same with a tag for each instance', []],
  ['getter with key', 'The same with `key`', []],
  ['method', 'An instance with one entry of a method', [TS, FAST, 'memoize']],
  ['entry', 'A further entry with a primitive key', [TS, FAST, 'memoize']],
  ['entry with ttl', 'The same with a `ttl`', [TS, 'memoize']],
  ['async entry', 'The same for a promise', [FAST, 'p-memoize']],
  ['unused', 'An instance that never calls the member', [TS, FAST, 'memoize']],
  ['evicted', 'An evicted key', ['lru-cache', 'memoizee']],
];

export async function memory() {
  const rows = [];
  for (const [name, label, peers] of ROWS) {
    const bytes = [];
    for (const library of ['memokit', RELEASED, ...peers])
      bytes.push(Math.max(0, Math.round(await once('memory-worker.mjs', library, name))));
    rows.push([label, bytes[0], bytes[1], peers.map((peer, i) => `${peer} ${bytes[i + 2]}`).join(', ')]);
  }
  return { text: table(['Bytes for', 'memokit', '0.2', 'Peers'], rows) };
}

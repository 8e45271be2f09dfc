import { median, once, readable, table } from './harness.mjs';

const ROWS = [
  ['live', 'First read: 3 million live instances over 300,000', 300_000, 3_000_000],
  ['hits after', 'Hit: after 50 million short-lived instances over after 500,000', 500_000, 50_000_000, 1],
  ['first reads after', 'First read: the same', 500_000, 50_000_000, 1],
  ['long keys', '3,000 keys: 20,000 characters over 2,000', 2000, 20_000],
  ['entries', 'Filling: a million entries over 100,000', 100_000, 1_000_000],
  ['argument size', 'An argument: 50,000 objects over 5,000', 5000, 50_000],
  ['invalidate', "`invalidateTags`, one entry's tag: a million entries over 100", 100, 1_000_000],
  ['invalidate all', "`invalidateTags`, every entry's tag: the same", 100, 1_000_000, 1],
  ['delete and set', '`delete` and `set` with two arguments: 50,000 entries over 5,000', 5000, 50_000],
  ['deps recursion', 'A recursion that reads two `deps` getters: 29,000 states over 2,900', 2900, 29_000],
  ['graph', 'An asynchronous graph, called in random order: 4,000 nodes over 400', 400, 4000],
  ['batches', 'Three tagged batches, each on the next: 1,000 ids over 100', 100, 1000],
  ['misses on tags', '30 misses that use one cached value: 60,000 tags over 6,000', 6000, 60_000],
  ['hit on tags', 'An unrelated invalidation and then a hit: 10,000 tags over 1,000', 1000, 10_000],
];

/** `only` picks cases by a regular expression. */
export async function scale(only = '') {
  const rows = [];
  for (const [name, label, small, large, rounds = 3] of ROWS.filter(([, text]) =>
    new RegExp(only, 'i').test(text),
  )) {
    const pairs = [];
    for (let i = 0; i < rounds; i++)
      pairs.push([await once('scale-worker.mjs', name, small), await once('scale-worker.mjs', name, large)]);
    const both = (field) => [0, 1].map((side) => median(pairs.map((pair) => pair[side][field])));
    const [time, bytes] = [both('ns'), both('bytes')].map(([ofSmall, ofLarge]) => ofLarge / ofSmall);
    const times = both('ns').reverse().map(readable).join(' over ');
    rows.push([label, `${time.toFixed(2)} (${times})`, bytes ? bytes.toFixed(2) : '']);
  }
  return { text: table(['Case', 'Time', 'Memory'], rows) };
}

import { memoize } from '../dist/index.mjs';
import { table } from './harness.mjs';

const SHARES = [0.05, 0.1, 0.25];

function memokitMisses(keys, max, eviction) {
  let misses = 0;
  const cached = memoize((_key) => ++misses, { max, eviction });
  for (const key of keys) cached(key);
  return misses;
}

/** Apart from memokit's, as a check on it. */
function lruMisses(keys, max) {
  const held = new Set();
  const oldest = held.values();
  let misses = 0;
  for (const key of keys) {
    if (!held.delete(key)) misses++;
    held.add(key);
    if (held.size > max) held.delete(oldest.next().value);
  }
  return misses;
}

/** Belady's optimum: evict what is needed furthest ahead. `wanted` holds the next use of each cached key, sorted. */
function optimumMisses(keys, max) {
  const nextUse = [];
  const seenAt = new Map();
  for (let time = keys.length - 1; time >= 0; time--) {
    nextUse[time] = seenAt.get(keys[time]) ?? Infinity;
    seenAt.set(keys[time], time);
  }
  const wanted = [];
  let misses = 0;
  for (let time = 0; time < keys.length; time++) {
    if (wanted[0] === time) wanted.shift();
    else if (++misses && wanted.length === max) wanted.pop();
    let low = 0;
    for (let high = wanted.length; low < high;) {
      const middle = (low + high) >> 1;
      if (wanted[middle] <= nextUse[time]) low = middle + 1;
      else high = middle;
    }
    wanted.splice(low, 0, nextUse[time]);
  }
  return misses;
}

/** Hit ratios in percent, from cold caches that hold 5%, 10% and 25% of the distinct keys. */
export function hitRatios(traces) {
  const gains = [];
  const rows = Object.entries(traces).map(([name, keys]) => {
    const distinct = new Set(keys).size;
    const ratios = (misses) =>
      SHARES.map(
        (share) => 100 - (100 * misses(keys, Math.max(1, Math.round(distinct * share)))) / keys.length,
      );
    const [adaptive, exact, lru, optimum] = [
      memokitMisses,
      (...args) => memokitMisses(...args, 'lru'),
      lruMisses,
      optimumMisses,
    ].map(ratios);
    const gain = adaptive.map((ratio, i) => ratio - lru[i]);
    gains.push(...gain);
    return [
      name,
      ...[adaptive, exact, lru, optimum, gain].map((cells) =>
        cells.map((cell) => cell.toFixed(1)).join(' / '),
      ),
    ];
  });
  const mean = gains.reduce((a, b) => a + b) / gains.length;
  return `${table(['Trace', "`'adaptive'`", "`'lru'`", 'Reference LRU', 'Optimum', 'Adaptive less LRU'], rows)}

Adaptive less LRU: ${mean.toFixed(2)} points on average, ${Math.min(...gains).toFixed(2)} at worst.`;
}

import type { Key, Token } from '../keys/key';

const GOLDEN_RATIO = 0x9e3779b1;

function mix(hash: number, token: Token): number {
  if (typeof token === 'number')
    return Math.imul(hash ^ token ^ ((token | 0) === token ? 0 : (token % 1) * 2 ** 31), GOLDEN_RATIO);
  const text = typeof token === 'string' ? token : String(token);
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), GOLDEN_RATIO);
  return hash;
}

/** Never 0, which marks an empty slot. */
function fingerprint(key: Key): number {
  const hash = Array.isArray(key) ? key.reduce(mix, -1) : mix(-1, key);
  return hash ^ (hash >>> 15) || 1;
}

/**
 * When keys were evicted. It holds 32-bit fingerprints in a table of fixed size, so no key is kept;
 * a collision overwrites, which at worst costs a hit.
 */
export class Ghosts {
  private readonly table: Int32Array;
  private readonly mask: number;

  /** The number of slots is rounded to a power of two, which saves a division. */
  constructor(slots: number) {
    this.table = new Int32Array(2 * 2 ** Math.round(Math.log2(slots)));
    this.mask = this.table.length - 2;
  }

  add(key: Key, time: number): void {
    const print = fingerprint(key);
    this.table[print & this.mask] = print;
    this.table[(print & this.mask) + 1] = time;
  }

  take(key: Key): number | undefined {
    const print = fingerprint(key);
    const slot = print & this.mask;
    if (this.table[slot] !== print) return undefined;
    this.table[slot] = 0;
    return this.table[slot + 1];
  }
}

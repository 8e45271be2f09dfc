// Files items under one or two small integers, which is what ids and the states of a recursion mostly are.

/** The one number that stands for a key of one integer below 2³⁰; otherwise -1. */
export function codeOfOne(a: unknown): number {
  return typeof a === 'number' && (a & 0x3fffffff) === a && (a !== 0 || 1 / a > 0) ? a : -1;
}

/** The same for two integers below 2¹⁵. No two keys have the same code. */
export function codeOfTwo(a: unknown, b: unknown): number {
  const high = codeOfOne(a);
  const low = codeOfOne(b);
  return (high | low) >>> 15 === 0 ? 0x40000000 | (high << 15) | low : -1;
}

/** Random, so that nobody can choose ids that all collide. */
const MULTIPLIER = (Math.random() * 2 ** 32) | 0x10000001;
const SMALLEST_BITS = 2;

/**
 * A hash table with linear probing (Knuth, TAOCP 6.4, algorithms L and R). A Map has to rebuild itself
 * again and again while keys come and go, as they do in a full cache, and this does not.
 */
export class IntegerTable<T> {
  size = 0;
  private shift = 32 - SMALLEST_BITS;
  /** A code and then its item. An empty place has the code -1. */
  private places: (number | T)[] = new Array(2 << SMALLEST_BITS).fill(-1);

  get(code: number): T | undefined {
    const at = this.placeOf(code);
    return this.places[at] === code ? (this.places[at + 1] as T) : undefined;
  }

  /** For a code that is not in the table. */
  insert(code: number, item: T): void {
    if (++this.size * 4 > this.places.length) this.resize(this.shift - 1);
    this.put(code, item);
  }

  /** For a code that is in the table. Later items move up into the gap, so that no search stops short. */
  remove(code: number): void {
    const { places } = this;
    const mask = places.length - 1;
    let gap = this.placeOf(code);
    for (let at = (gap + 2) & mask; places[at] !== -1; at = (at + 2) & mask) {
      if (((at - this.homeOf(places[at] as number)) & mask) < ((at - gap) & mask)) continue;
      places[gap] = places[at];
      places[gap + 1] = places[at + 1];
      gap = at;
    }
    places[gap] = places[gap + 1] = -1;
    if (--this.size * 32 < places.length && places.length > 64) this.resize(this.shift + 2);
  }

  items(): T[] {
    return this.places.filter((_, at) => at & 1 && this.places[at - 1] !== -1) as T[];
  }

  /** Four neighbouring codes stay neighbours, so a recursion finds its last states in the processor's cache. */
  private homeOf(code: number): number {
    const spread = Math.imul(code >>> 2, MULTIPLIER);
    return ((Math.imul(spread ^ (spread >>> 15), 0x85ebca6b) >>> this.shift) ^ (code & 3)) << 1;
  }

  /** Where the code is, or else where it belongs. */
  private placeOf(code: number): number {
    const { places } = this;
    let at = this.homeOf(code);
    while (places[at] !== code && places[at] !== -1) at = (at + 2) & (places.length - 1);
    return at;
  }

  private resize(shift: number): void {
    const old = this.places;
    this.shift = shift;
    const places = (this.places = new Array(2 << (32 - shift)));
    // The items need no value yet, and the loop is faster than `fill`.
    for (let at = 0; at < places.length; at += 2) places[at] = -1;
    for (let at = 0; at < old.length; at += 2)
      if (old[at] !== -1) this.put(old[at] as number, old[at + 1] as T);
  }

  private put(code: number, item: T): void {
    const at = this.placeOf(code);
    this.places[at] = code;
    this.places[at + 1] = item;
  }
}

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

/**
 * A hash table with linear probing (Knuth, TAOCP 6.4, algorithms L and R). A Map has to rebuild itself
 * again and again while keys come and go, as they do in a full cache, and this does not.
 */
export class IntegerTable<T> {
  private size = 0;
  /** There are 2 ** (32 - shift) places. Each is a code and then its item, or else -1 and undefined. */
  private shift = 30;
  private places: (number | T | undefined)[] = [-1, undefined, -1, undefined, -1, undefined, -1, undefined];

  get(code: number): T | undefined {
    return this.places[this.placeOf(code) + 1] as T | undefined;
  }

  /** Returns the item that had the code before. */
  insert(code: number, item: T): T | undefined {
    const displaced = this.put(code, item);
    if (displaced === undefined && ++this.size * 4 > this.places.length) this.resize(this.shift - 1);
    return displaced;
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
    places[gap] = -1;
    places[gap + 1] = undefined;
    if (--this.size * 32 < places.length && places.length > 64) this.resize(this.shift + 2);
  }

  items(): T[] {
    return this.places.filter((item, at) => at & 1 && item) as T[];
  }

  /** Runs of four codes lengthen searches, so they stay together only in a table that outgrows the processor's cache. */
  private homeOf(code: number): number {
    const inRun = this.shift < 18 ? code & 3 : 0;
    const spread = Math.imul(code ^ inRun, MULTIPLIER);
    return ((Math.imul(spread ^ (spread >>> 15), 0x85ebca6b) >>> this.shift) ^ inRun) << 1;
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

  private put(code: number, item: T): T | undefined {
    const at = this.placeOf(code);
    const displaced = this.places[at + 1] as T | undefined;
    this.places[at] = code;
    this.places[at + 1] = item;
    return displaced;
  }
}

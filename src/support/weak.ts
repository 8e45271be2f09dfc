// Collections that keep nothing alive.

const WRITES_PER_TURN = 2 ** 20;
const MOST_MAPS = 4;

/**
 * A WeakMap for millions of keys. V8 gives objects a 21-bit hash, so one WeakMap all but stops at
 * about 2.1 million live keys. Writes therefore rotate over a few maps. Their number is fixed, since
 * nothing tells how many keys have died, and a key that is read moves to the current map, so that a
 * busy instance costs one lookup.
 */
export class InstanceMap<V> {
  /** Hit paths read this map directly, and leave the rest to `get`. */
  current = new WeakMap<object, V>();
  private resting: WeakMap<object, V>[] = [];
  private writes = 0;

  get(key: object): V | undefined {
    let value = this.current.get(key);
    for (let i = 0; value === undefined && i < this.resting.length; i++) {
      value = this.resting[i].get(key);
      if (value !== undefined) {
        this.resting[i].delete(key);
        this.add(key, value);
      }
    }
    return value;
  }

  /** For a key that `get` did not find. */
  add(key: object, value: V): V {
    if (++this.writes > WRITES_PER_TURN) {
      this.writes = 0;
      this.current = this.resting.unshift(this.current) < MOST_MAPS ? new WeakMap() : this.resting.pop()!;
    }
    this.current.set(key, value);
    return value;
  }

  delete(key: object): void {
    this.current.delete(key);
    for (const map of this.resting) map.delete(key);
  }

  clear(): void {
    this.current = new WeakMap();
    this.resting = [];
    this.writes = 0;
  }
}

/** Fires after each full collection. One registration for a list is far cheaper than one for each item. */
const collections = new FinalizationRegistry<WeakRef<WeakList<object>>>((list) => list.deref()?.prune());

/** A list that keeps none of its items alive, and shrinks as they are collected. */
export class WeakList<Item extends object> {
  private refs: WeakRef<Item>[] = [];
  private awaitsCollection = false;

  push(item: Item): void {
    this.refs.push(new WeakRef(item));
    this.awaitCollection();
  }

  last(): Item | undefined {
    return this.refs.at(-1)?.deref();
  }

  *[Symbol.iterator](): Iterator<Item> {
    for (const ref of this.refs) {
      const item = ref.deref();
      if (item) yield item;
    }
  }

  prune(): void {
    this.refs = this.refs.filter((ref) => ref.deref());
    this.awaitsCollection = false;
    if (this.refs.length) this.awaitCollection();
  }

  private awaitCollection(): void {
    if (!this.awaitsCollection) collections.register({}, new WeakRef(this));
    this.awaitsCollection = true;
  }
}

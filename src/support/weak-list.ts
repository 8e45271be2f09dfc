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

import { TagSet } from '../dependencies/tag-set';
import type { TaggedDependency } from '../storage/entry';
import { type Address, copyTag } from './address';
import type { Link } from './link';

/** What a cluster entry in memory needs beside its tags: that it was not deleted, and that the store is still heard. */
export class Fence implements TaggedDependency {
  readonly tags: TagSet;

  constructor(
    private readonly link: Link,
    { id, ownTags, impliedTags }: Address,
    since: number,
  ) {
    this.tags = new TagSet([...ownTags, ...impliedTags, copyTag(id)], since);
  }

  isCurrent(): boolean {
    return this.tags.isCurrent();
  }

  holds(): boolean {
    return this.link.trustsMemory();
  }
}

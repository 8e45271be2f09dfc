// Walks the graph of tags that a value was built from, and keeps an index of the large graphs.
import { shared } from '../support/shared';
import { ANYTHING, clock, EVERYTHING } from './clock';

/** Its parts are tags, and the nodes of cached calls that were made on the way. */
interface TagNode {
  readonly parts: readonly (string | TagNode)[];
}

/** Adds the tags that `root` reaches through nodes that are not in `seen`. Returns the number of parts on the way. */
function walk(root: TagNode, seen: WeakSet<TagNode> | Set<TagNode>, tags: Set<string>): number {
  const pending = [root];
  let parts = 0;
  for (const node of pending) {
    if (seen.has(node)) continue;
    seen.add(node);
    parts += node.parts.length;
    for (const part of node.parts) void (typeof part === 'string' ? tags.add(part) : pending.push(part));
  }
  return parts;
}

export function tagsIn(root: TagNode | undefined): string[] {
  const tags = new Set<string>();
  if (root) walk(root, new Set(), tags);
  return [...tags];
}

/** A test of whether a node reaches one of `tags`. It remembers those that do not, so each is searched once. */
export function searchFor(tags: ReadonlySet<string>): (root: TagNode) => boolean {
  const without = new WeakSet<TagNode>();
  return (root) => {
    const seen = new Set([root]);
    for (const node of seen) {
      for (const part of without.has(node) ? [] : node.parts) {
        if (typeof part !== 'string') seen.add(part);
        else if (part === ANYTHING || tags.has(part)) return true;
      }
    }
    for (const node of seen) without.add(node);
    return false;
  };
}

/**
 * The tags of several large graphs together. Graphs share most of their nodes, so adding one costs only what
 * is new in it. The size of the index bounds that of each graph, and an invalidation that misses the index
 * has touched none of them.
 */
export class TagIndex {
  readonly tags = new Set<string>();
  readonly nodes = new WeakSet<TagNode>();
  parts = 0;
  /** When one of the tags was last invalidated, by the logical clock. */
  touchedAt = 0;

  /** For a node that is current. */
  add(root: TagNode): this {
    this.parts += walk(root, this.nodes, this.tags);
    return this;
  }
}

/** It is held weakly, since it can always be made again. */
const latest = shared('tag index', { index: undefined as WeakRef<TagIndex> | undefined });

export const tagIndex = (): TagIndex | undefined => latest.index?.deref();

export function newTagIndex(): TagIndex {
  const index = new TagIndex();
  latest.index = new WeakRef(index);
  return index;
}

/** For a tag that has just been invalidated. */
export function touchIndex(tag: string): void {
  const index = tagIndex();
  if (index && (tag === EVERYTHING || index.tags.has(tag) || index.tags.has(ANYTHING)))
    index.touchedAt = clock.now;
}

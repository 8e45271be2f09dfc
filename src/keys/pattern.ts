// Partitions as part of a key, and the keys that one deletion stands for.
import { type Key, keyFrom, PARTITION, type Token, tokensOf } from './key';
import { isBranch, type Keyed, type KeyMap } from './key-map';

/** A partition takes two tokens at the front, whatever its value: the marker, and one that stands for the value. */
const PARTITION_TOKENS = 2;

export function inPartition(partition: Token, key: Key): Key {
  return Array.isArray(key) ? [PARTITION, partition, ...key] : [PARTITION, partition, key];
}

export function partitionIn(key: Key): Token {
  return Array.isArray(key) && key[0] === PARTITION ? key[1] : undefined;
}

export function withoutPartition(key: Key): Key {
  return Array.isArray(key) && key[0] === PARTITION ? keyFrom(key.slice(PARTITION_TOKENS)) : key;
}

/** The key without any `undefined` at its end, which a forwarded optional parameter adds. */
export function trimmed(key: Key): Key {
  const tokens = tokensOf(key);
  let end = tokens.length;
  while (end > 0 && tokens[end - 1] === undefined) end--;
  return end === tokens.length ? key : keyFrom(tokens.slice(0, end));
}

/** A key with any number of `undefined` at its end. To be in any partition, it skips the tokens of that. */
export class KeyPattern {
  private readonly stem: Token[];
  private readonly skipped: number;

  constructor(key: Key, isInAnyPartition: boolean) {
    this.stem = tokensOf(trimmed(key));
    this.skipped = isInAnyPartition ? PARTITION_TOKENS : 0;
  }

  /** Visits only the branches in which a match can be. */
  itemsIn<T extends Keyed>(map: KeyMap<T>): T[] {
    const [first, second] = [this.tokenAt(0), this.tokenAt(1)];
    const nodes = new Set([map.first, map.getOne(first), map.getTwo(first, second), map.tree]);
    const items: T[] = [];
    for (const node of nodes) {
      if (!isBranch(node)) void (node && this.matches(node.key) && items.push(node));
      // Any length will do, and any partition.
      else if (node.at < 0 || node.at === this.skipped - 1)
        node.children.forEach((child) => nodes.add(child));
      else nodes.add(node.children.get(this.tokenAt(node.at)));
    }
    return items;
  }

  private tokenAt(position: number): Token {
    return position === 0 && this.skipped ? PARTITION : this.stem[position - this.skipped];
  }

  matches(key: Key): boolean {
    const tokens = tokensOf(key);
    if (tokens.length < this.skipped + this.stem.length || (this.skipped && tokens[0] !== PARTITION))
      return false;
    return tokens.every((token, i) => i < this.skipped || Object.is(token, this.tokenAt(i)));
  }
}

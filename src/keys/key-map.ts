import { codeOfOne, codeOfTwo, IntegerTable } from './integer-table';
import { firstDifference, type Key, PARTITION, type Token } from './key';

export type Keyed = { readonly key: Key };

/** Sorts lists by their token at one position; -1 stands for their length. */
interface Branch<T> {
  readonly at: number;
  readonly children: Map<unknown, Branch<T> | T>;
}

export function isBranch<T>(node: Branch<T> | T | undefined): node is Branch<T> {
  return node !== undefined && (node as Branch<T>).children !== undefined;
}

const tokenAt = (tokens: readonly unknown[], at: number): unknown => (at < 0 ? tokens.length : tokens[at]);

function codeOf(key: Key): number {
  if (!Array.isArray(key)) return codeOfOne(key);
  return key.length === 2 ? codeOfTwo(key[0], key[1]) : -1;
}

/**
 * Finds items by key without building a string. Small integers are in a table of their own, and other lone
 * tokens in a Map. Lists live in a tree that branches only where stored keys differ (as in PATRICIA,
 * Morrison 1968); the one candidate at the end is then compared in full. That costs at most one Map for
 * each item, where a plain trie costs one for each token.
 */
export class KeyMap<T extends Keyed> {
  /** Many maps never hold more than one item, and then need none of the three below. A second item ends that. */
  first: T | undefined = undefined;
  private integers: IntegerTable<T> | undefined = undefined;
  private singles: Map<unknown, T> | undefined = undefined;
  tree: Branch<T> | T | undefined = undefined;

  get(key: Key): T | undefined {
    if (!Array.isArray(key)) return this.getOne(key);
    return key.length === 2 ? this.getTwo(key[0], key[1]) : this.inTree(key);
  }

  /** The item for a lone argument. One that is no token finds nothing, so callers need not check. */
  getOne(arg: unknown): T | undefined {
    const item = typeof arg === 'number' ? this.getNumber(arg) : this.singles?.get(arg);
    if (item !== undefined || this.first === undefined) return item;
    return Object.is(this.first.key, arg) ? this.first : undefined;
  }

  /** A quick look that finds an item whose key is a string, unless it is the only one, and may miss any other. */
  getText(key: unknown): T | undefined {
    return this.singles?.get(key);
  }

  /** As `get` for a list of two tokens, without the list. */
  getTwo(a: unknown, b: unknown): T | undefined {
    const code = codeOfTwo(a, b);
    return code < 0 || this.integers === undefined ? this.inTree([a, b]) : this.integers.get(code);
  }

  /** The item for any list but one of two small integers. Here too raw arguments will do. */
  inTree(tokens: readonly unknown[]): T | undefined {
    let node = this.tree ?? this.first;
    while (isBranch(node)) node = node.children.get(tokenAt(tokens, node.at));
    return Array.isArray(node?.key) && firstDifference(tokens, node.key) === undefined ? node : undefined;
  }

  /** A quick test, which a map that once had many items may fail though it is empty. */
  isBlank(): boolean {
    return (this.first ?? this.integers ?? this.singles ?? this.tree) === undefined;
  }

  /** For a key that is not in the map. */
  insert(item: T): void {
    if (this.isBlank()) return void (this.first = item);
    if (this.first !== undefined) this.file(this.first);
    this.first = undefined;
    this.file(item);
  }

  /** As `insert`, for any key. Returns the item that had the key before. */
  replace(item: T): T | undefined {
    const code = codeOf(item.key);
    if (code >= 0 && this.integers !== undefined) return this.integers.insert(code, item);
    const displaced = this.isBlank() ? undefined : this.get(item.key);
    if (displaced) this.remove(displaced);
    this.insert(item);
    return displaced;
  }

  /** For an item that is in the map. */
  remove(item: T): void {
    if (item === this.first) return (this.first = undefined);
    const { key } = item;
    const code = codeOf(key);
    if (code >= 0) this.integers!.remove(code);
    else if (Array.isArray(key)) this.removeFromTree(key);
    // Dropping a Map is cheaper than emptying it, which V8 follows with a rehash.
    else if (this.singles!.size === 1) this.singles = undefined;
    else this.singles!.delete(key);
  }

  items(): T[] {
    const items = [...(this.integers?.items() ?? []), ...(this.singles?.values() ?? [])];
    const nodes = [this.tree ?? this.first];
    for (const node of nodes) {
      if (isBranch(node)) node.children.forEach((child) => nodes.push(child));
      else if (node) items.push(node);
    }
    return items;
  }

  removeAll(): void {
    this.first = this.integers = this.singles = this.tree = undefined;
  }

  private getNumber(number: number): T | undefined {
    const code = codeOfOne(number);
    // A Map takes -0 for 0, but 0 itself is never in the Map.
    return code < 0 ? this.singles?.get(number) : this.integers?.get(code);
  }

  private file(item: T): void {
    const { key } = item;
    const code = codeOf(key);
    if (code >= 0) (this.integers ??= new IntegerTable()).insert(code, item);
    else if (Array.isArray(key)) this.insertInTree(key, item);
    else (this.singles ??= new Map()).set(key, item);
  }

  private insertInTree(key: Token[], item: T): void {
    // Tenants have the same ids, so branching on the id first would take a Map for each of those.
    if (key[0] === PARTITION) this.tree ??= { at: 1, children: new Map() };
    const [other, parent] = this.trail(key);
    let node: Branch<T> | T = item;
    if (other) {
      const otherKey = other.key as Token[];
      const at = firstDifference(key, otherKey)!;
      node = { at, children: new Map().set(tokenAt(key, at), item).set(tokenAt(otherKey, at), other) };
    }
    this.attach(parent, key, node);
  }

  private removeFromTree(key: Token[]): void {
    const [, parent, grandparent] = this.trail(key);
    if (!parent) return (this.tree = undefined);
    parent.children.delete(tokenAt(key, parent.at));
    const sortsPartitions = parent === this.tree && parent.at === 1 && key[0] === PARTITION;
    // In V8 the outgrown tables of an old Map keep whatever has passed through it, until the next full collection.
    if (parent.children.size === 0) this.tree = undefined;
    else if (parent.children.size === 1 && !sortsPartitions)
      this.attach(grandparent, key, parent.children.values().next().value!);
  }

  /** Where the way to `tokens` ends, and the two branches before that. */
  private trail(tokens: Token[]): [T | undefined, Branch<T> | undefined, Branch<T> | undefined] {
    let node = this.tree;
    let parent: Branch<T> | undefined;
    let grandparent: Branch<T> | undefined;
    while (isBranch(node)) {
      grandparent = parent;
      parent = node;
      node = node.children.get(tokenAt(tokens, node.at));
    }
    return [node, parent, grandparent];
  }

  private attach(parent: Branch<T> | undefined, tokens: Token[], node: Branch<T> | T): void {
    if (parent) parent.children.set(tokenAt(tokens, parent.at), node);
    else this.tree = node;
  }
}

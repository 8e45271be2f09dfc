import { codeOfOne, codeOfTwo, IntegerTable } from './integer-table';
import { firstDifference, type Key, type Token } from './key';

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

function hasKey(item: Keyed | undefined, tokens: readonly unknown[]): boolean {
  return Array.isArray(item?.key) && firstDifference(tokens, item.key) === undefined;
}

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
  /** Many maps never hold more than one item, and then need none of the three below. */
  first: T | undefined = undefined;
  private integers: IntegerTable<T> | undefined = undefined;
  private singles: Map<unknown, T> | undefined = undefined;
  tree: Branch<T> | T | undefined = undefined;

  get(key: Key): T | undefined {
    return Array.isArray(key) ? this.getList(key) : this.getOne(key);
  }

  /** The item for a lone argument. One that is no token finds nothing, so callers need not check. */
  getOne(arg: unknown): T | undefined {
    const item = typeof arg === 'number' ? this.getNumber(arg) : this.singles?.get(arg);
    return item !== undefined ? item : this.firstIfOne(arg);
  }

  /** A quick look that finds most items whose key is a string, and may miss any other. */
  getText(key: unknown): T | undefined {
    return this.singles?.get(key);
  }

  /** As `getList`, without the list. */
  getTwo(a: unknown, b: unknown): T | undefined {
    const code = codeOfTwo(a, b);
    if (code < 0) return this.inTree([a, b]);
    const { first } = this;
    return this.integers?.get(code) ?? (first && codeOf(first.key) === code ? first : undefined);
  }

  /** The item for a list of tokens. Likewise, raw arguments will do. */
  getList(tokens: readonly unknown[]): T | undefined {
    return tokens.length === 2 ? this.getTwo(tokens[0], tokens[1]) : this.inTree(tokens);
  }

  /** A quick test, which a map that once had many items may fail though it is empty. */
  isBlank(): boolean {
    return (this.first ?? this.integers ?? this.singles ?? this.tree) === undefined;
  }

  /** For a key that is not in the map. */
  insert(item: T): void {
    if (this.isBlank()) return void (this.first = item);
    const { key } = item;
    const code = codeOf(key);
    if (code >= 0) (this.integers ??= new IntegerTable()).insert(code, item);
    else if (Array.isArray(key)) this.insertInTree(key, item);
    else (this.singles ??= new Map()).set(key, item);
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
    const nodes = [this.first, this.tree].filter((node) => node !== undefined);
    for (const node of nodes) {
      if (isBranch(node)) node.children.forEach((child) => nodes.push(child));
      else items.push(node);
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

  private firstIfOne(arg: unknown): T | undefined {
    const { first } = this;
    return first !== undefined && Object.is(first.key, arg) ? first : undefined;
  }

  private inTree(tokens: readonly unknown[]): T | undefined {
    let node = this.tree;
    while (isBranch(node)) node = node.children.get(tokenAt(tokens, node.at));
    return hasKey(node, tokens) ? node : hasKey(this.first, tokens) ? this.first : undefined;
  }

  private insertInTree(key: Token[], item: T): void {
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
    if (!parent) this.tree = undefined;
    else if (parent.children.delete(tokenAt(key, parent.at)) && parent.children.size === 1)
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

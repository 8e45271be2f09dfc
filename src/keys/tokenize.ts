// Turns arguments into the tokens of a key, by the rules of docs/keys.md.
import { MemokitError } from '../support/errors';
import { checkArguments } from '../support/rules';
import { constructorOf, isFunction, isVisible } from '../support/values';
import { contentOf } from './built-ins';
import { notPortable } from './class-hints';
import { builtInOf, cacheKey, isComputed, type Kind, kindOf, PRINTER } from './classify';
import type { Key, Token } from './key';
import { ARRAY, identityOf, isToken, keyFrom, keyText, LONGEST_TOKEN, OBJECT, OTHER, tokensOf } from './key';
import { KeyMap } from './key-map';
import { isSortProperty, mayBeInSpecification, ORDER, orderOf } from './order';
import { signalsIn, withoutSignals } from './signals';

const MOST_LEVELS = 500;
const MOST_VALUES = 1_000_000;
/** Each level takes two tokens or more, so a tree within this size is also within MOST_LEVELS. */
const MOST_TREE_TOKENS = 1000;
const TOO_BIG_FOR_A_TREE = {};

type Fields = Record<PropertyKey, unknown>;

/** Insertion sort: on a handful of names it takes a fraction of the time of Array.prototype.sort. */
function sorted(names: string[]): string[] {
  if (names.length > 16) return names.sort();
  for (let i = 1; i < names.length; i++) {
    const name = names[i];
    let j = i;
    for (; j > 0 && names[j - 1] > name; j--) names[j] = names[j - 1];
    names[j] = name;
  }
  return names;
}

/** Writes arguments out as a tree, which needs no table of the objects seen, and gives up on big ones. */
class TreeWriter {
  tokens: Token[] = [];
  private values = 0;
  private args: readonly unknown[] = [];
  private argument = 0;

  /** A `portable` key means the same in every process: classes go by name, and identity is refused. */
  constructor(private readonly portable: boolean) {}

  write(args: readonly unknown[]): Token[] {
    this.count((this.args = args).length);
    for (; this.argument < args.length; this.argument++) this.value(args[this.argument]);
    return this.tokens;
  }

  protected nested(value: object): void {
    if (this.tokens.length >= MOST_TREE_TOKENS) throw TOO_BIG_FOR_A_TREE;
    this.object(value);
  }

  protected object(value: object): void {
    const kind = kindOf(value);
    const method = (value as Fields)[cacheKey];
    if (isFunction(method) || kind.keyReader) {
      const standIn = isFunction(method) ? method.call(value) : kind.keyReader!(value as never);
      // Written as a cycle, an object that stands in for itself would equal all others of its class.
      if (standIn === value) return this.identity(value);
      this.tokens.push(OTHER, 'keyed', kind.builtIn === 'Object' ? null : this.classOf(value));
      return this.value(standIn);
    }
    const type = builtInOf(value, kind);
    if (isFunction(value)) return this.identity(value);
    if (type === 'Object') return this.fields(value as Fields);
    if (type === 'Array' && Array.isArray(value)) return this.list(value);
    if (kind.registration ?? kind.valueType) return this.known(value, kind);
    const content = type && contentOf(value, type);
    if (content) {
      this.tokens.push(OTHER, type);
      this.list(content);
    } else if (kind.dto) {
      this.tokens.push(OTHER, 'class', this.classOf(value));
      this.fields(value as Fields);
    } else this.identity(value);
  }

  protected refuse(excess: string): never {
    const message = `the key has more than ${excess}. Use \`key\` to pick what matters.`;
    throw new MemokitError('MEMOKIT_KEY_TOO_COMPLEX', message);
  }

  private known(value: object, { registration, valueType }: Kind): void {
    if (!registration) {
      this.tokens.push(OTHER, 'value', valueType!.name);
      return this.value(valueType!.read(value));
    }
    const { encode, prototype } = registration;
    const name = this.portable ? registration.portableName() : this.idOf(prototype);
    this.tokens.push(OTHER, encode ? 'encoded' : 'class', name);
    if (encode) return this.value(encode(value));
    registration.checkFields(value);
    this.fields(value as Fields);
  }

  private writeOrder(text: string | undefined): void {
    if (text) this.tokens.push(OTHER, ORDER, text);
  }

  private value(value: unknown): void {
    if (isToken(value)) this.tokens.push(value);
    else if (typeof value === 'object' || typeof value === 'function') this.nested(value);
    else if (typeof value === 'symbol') this.tokens.push(OTHER, 'symbol', this.symbolName(value));
    else {
      // -0, a long string or a large BigInt.
      const text = typeof value === 'string' ? value : (value as bigint).toString(32);
      this.tokens.push(OTHER, typeof value, text.length);
      for (let i = 0; i < text.length; i += LONGEST_TOKEN) this.tokens.push(text.slice(i, i + LONGEST_TOKEN));
    }
  }

  private list(items: readonly unknown[]): void {
    const { length } = items;
    this.count(length);
    this.tokens.push(ARRAY, length);
    for (let i = 0; i < length; i++) {
      const item = items[i];
      if (item === undefined && !(i in items)) this.tokens.push(OTHER, 'hole');
      else this.value(item);
    }
  }

  private fields(object: Fields): void {
    const names: PropertyKey[] = sorted(Object.getOwnPropertyNames(object));
    const symbols = Object.getOwnPropertySymbols(object);
    if (symbols.length) {
      const visible = symbols.filter((symbol) => symbol !== PRINTER && isVisible(object, symbol));
      names.push(...visible.sort((a, b) => (this.symbolName(a) < this.symbolName(b) ? -1 : 1)));
    }
    this.count(names.length);
    const start = this.tokens.push(OBJECT, names.length) - 2;
    let maySort = true;
    for (let i = 0; i < names.length; i++) {
      this.value(names[i]);
      const field = object[names[i]];
      // A proxy that makes its methods up, such as Prisma's `tx.user`, is a handle and no data.
      if (isFunction(field) && isComputed(Object.getOwnPropertyDescriptor(object, names[i]))) {
        this.tokens.length = start;
        return this.identity(object);
      }
      // Written here and not with the field's own content, which may be shared with a place that is no sort.
      if (isSortProperty(names[i])) this.writeOrder(orderOf(field, true));
      this.value(field);
      maySort &&= typeof names[i] === 'symbol' || mayBeInSpecification(names[i], field);
    }
    if (maySort) this.writeOrder(orderOf(object, false));
  }

  private count(values: number): void {
    if ((this.values += values) > MOST_VALUES) this.refuse('1,000,000 values');
  }

  private classOf(value: object): Token {
    if (isFunction(value)) return this.idOf(value);
    const prototype = Object.getPrototypeOf(value);
    return (this.portable && constructorOf(prototype)?.name) || this.idOf(prototype);
  }

  private symbolName(symbol: symbol): string {
    const registered = Symbol.keyFor(symbol);
    return registered === undefined ? `#${this.idOf(symbol)}` : `@${registered}`;
  }

  private identity(value: object): void {
    this.tokens.push(OTHER, 'identity', this.idOf(value));
  }

  private idOf(value: object | symbol): number {
    if (this.portable) throw notPortable(value, this.args, this.argument);
    return identityOf(value);
  }
}

/**
 * Writes each distinct content once and refers to it by number (hash consing). Shared references so
 * cost their size, not their paths, and still equal copies. An object met inside itself gets a label.
 */
class GraphWriter extends TreeWriter {
  private readonly definitions: Token[] = [OTHER, 'graph'];
  private readonly contents = new KeyMap<{ key: Token[]; id: number }>();
  /** Above 0 the id of an object's content. While it is being written: 0, or its label, below 0. */
  private readonly seen = new Map<object, number>();
  private lastLabel = 0;
  private levels = 0;

  override write(args: readonly unknown[]): Token[] {
    const roots = super.write(args);
    return this.definitions.concat(OTHER, 'roots', roots);
  }

  protected override nested(value: object): void {
    let id = this.seen.get(value);
    if (!id) this.seen.set(value, (id = id === 0 ? --this.lastLabel : this.define(value)));
    this.tokens.push(OTHER, id);
  }

  private define(value: object): number {
    if (++this.levels > MOST_LEVELS) this.refuse('500 levels');
    const start = this.tokens.length;
    this.seen.set(value, 0);
    this.object(value);
    this.levels--;
    this.tokens.push(this.seen.get(value));
    const key = this.tokens.splice(start);
    let content = this.contents.get(key);
    if (!content) {
      this.contents.insert((content = { key, id: this.definitions.length }));
      for (const token of key) this.definitions.push(token);
    }
    return content.id;
  }
}

/** The key of an argument list, which may be `args` itself. Content alone decides which writer is used. */
export function keyOf(args: unknown[], portable: boolean): Key {
  let tokens = args as Token[];
  if (!args.every(isToken)) {
    const values = signalsIn(args) ? withoutSignals(args) : args;
    try {
      tokens = new TreeWriter(portable).write(values);
    } catch (error) {
      if (error !== TOO_BIG_FOR_A_TREE) throw error;
      tokens = new GraphWriter(portable).write(values);
    }
  }
  return keyFrom(tokens);
}

/** The numbers of the objects that a key compares by identity. */
export const identitiesIn = (key: Key): Token[] =>
  tokensOf(key).filter((_, i, tokens) => tokens[i - 2] === OTHER && tokens[i - 1] === 'identity');

/** Two argument lists give the same text exactly when they would share an entry in this process. */
export function serializeKey(args: readonly unknown[]): string {
  checkArguments('serializeKey', args, 'serializeKey([value])');
  return keyText(keyOf([...args], false));
}

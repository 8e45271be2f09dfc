// Decides how the instances of a class are compared, copied and stored.
import { shared } from '../support/shared';
import { constructorOf, isNative, lineage, own, sourceOf } from '../support/values';
import { type ValueType, valueTypeOf } from './built-ins';

/** A method under this symbol returns what an object is compared by, in place of its identity. */
export const cacheKey: unique symbol = Symbol.for('memokit.cacheKey');

/** An instance of a registered class as a store holds it: by its fields, some not enumerable, or else encoded. */
export type StoredInstance = [name: string, hiddenFields: string[] | 'encoded', content: unknown];

/** What `registerClass` has made of a class. */
export interface Registration {
  readonly name: string;
  readonly prototype: object;
  readonly encode: ((value: object) => unknown) | undefined;
  readonly decode: ((encoded: unknown) => object) | undefined;
  /** What a store knows the class by. It throws if another class has taken that name. */
  portableName(): string;
  /** Throws if the own fields of an instance cannot be all of its state. */
  checkFields(value: object): void;
  storedForm(value: object): StoredInstance;
}

/** How the instances of one prototype are compared. With none of the optional fields: by identity. */
export interface Kind {
  /** Given to `registerKey`. */
  readonly keyReader?: (value: never) => unknown;
  readonly registration?: Registration;
  readonly valueType?: ValueType;
  /** The name of the built-in class; `Object` for plain objects. */
  readonly builtIn?: string;
  /** A class with nothing but public fields. */
  readonly dto?: boolean;
}

export const classes = shared('classes', {
  /** What has been registered for a prototype. The first registration brings this. */
  lookUp: undefined as ((prototype: object) => Kind) | undefined,
  kinds: new WeakMap<object, Kind>(),
});

const PLAIN: Kind = { builtIn: 'Object' };

const NATIVE =
  /^(Object|Array|Map|Set|Date|RegExp|ArrayBuffer|DataView|\w+\d\w*Array|Number|String|Boolean|BigInt|Symbol)$/;
/** Runtimes write these in JavaScript, so their source does not say "native code". */
const WEB = /^(URL|URLSearchParams|Headers)$/;
/** A `#field`, what compilers turn one into, or native state. A false match only costs a miss. */
const HIDDEN_STATE = /[\s;{}/)]#[^\s\d]|\.set\(this\b|private\w*\(this\b|\[native code]/i;

/** Goes by names, since each realm has its own prototypes. Any native method will do, as Next.js wraps the constructor of `Date`. */
function builtInName(prototype: object): string | undefined {
  const constructor = constructorOf(prototype);
  if (!constructor) return undefined;
  const tag = own(prototype, Symbol.toStringTag);
  if (typeof tag === 'string' && WEB.test(tag)) return tag;
  const { name } = constructor;
  const isGenuine =
    NATIVE.test(name) && Reflect.ownKeys(prototype).some((key) => isNative(own(prototype, key)));
  return isGenuine || (name === 'Buffer' && 'isBuffer' in constructor) ? name : undefined;
}

const classesOf = (prototype: object): object[] =>
  lineage(prototype).filter((link) => builtInName(link) !== 'Object');

export function hasHiddenState(prototype: object): boolean {
  const constructors = classesOf(prototype).map(constructorOf);
  return constructors.some((each) => each && HIDDEN_STATE.test(sourceOf(each)));
}

/** Whether a class, or one that it extends, has more than its constructor. */
const hasMethods = (prototype: object): boolean =>
  classesOf(prototype).some((link) => !constructorOf(link) || Reflect.ownKeys(link).length > 1);

/** Methods with no field to work on must keep their state somewhere else, such as in a WeakMap. */
export const lacksFields = (value: object): boolean =>
  Reflect.ownKeys(value).length === 0 && hasMethods(Object.getPrototypeOf(value));

export const kindOf = (value: object): Kind => kindOfPrototype(Object.getPrototypeOf(value));

export const isPlain = (value: object): boolean => kindOf(value).builtIn === 'Object';

function kindOfPrototype(prototype: object | null): Kind {
  if (prototype === Object.prototype || prototype === null) return PLAIN;
  let kind = classes.kinds.get(prototype);
  if (!kind) {
    const builtIn = builtInName(prototype);
    kind = {
      ...classes.lookUp?.(prototype),
      valueType: valueTypeOf(prototype),
      builtIn,
      dto: builtIn !== 'Object' && !hasMethods(prototype) && !hasHiddenState(prototype),
    };
    classes.kinds.set(prototype, kind);
  }
  return kind;
}

/** A proxy that passes for a plain object, but has the name of its class. Prisma's client and `tx` are such. */
function hidesItsClass(value: object): boolean {
  try {
    const tag = (value as Record<symbol, unknown>)[Symbol.toStringTag];
    return tag !== undefined && !Object.hasOwn(value, Symbol.toStringTag);
  } catch {
    // A proxy that throws on unknown names is as plain as it looks.
    return false;
  }
}

/** Whether a field exists only as a proxy computes it, so that its descriptor has no value to give. */
export const isComputed = (field: PropertyDescriptor | undefined): boolean =>
  field !== undefined && 'value' in field && field.value === undefined;

/** How Node is told to print an object. Prisma puts it on each row that has computed fields, but it is no data. */
export const PRINTER = Symbol.for('nodejs.util.inspect.custom');

/** The name of a value's built-in class. Fake timers make dates of a subclass, and give each a `constructor` to hide that. */
export function builtInOf(value: object, kind: Kind): string | undefined {
  if (kind.builtIn === 'Object' && hidesItsClass(value)) return undefined;
  return kind.builtIn ?? (value instanceof Date && own(value, 'constructor') ? 'Date' : undefined);
}

import { shared } from '../support/shared';
import { isFunction, lineage, own, sourceOf } from '../support/values';

/** A method under this symbol returns what an object is compared by, in place of its identity. */
export const cacheKey: unique symbol = Symbol.for('memokit.cacheKey');

export type KeyReader = (value: never) => unknown;

/** How the instances of one prototype are compared. With none of the optional fields: by identity. */
export interface Kind {
  /** Given to `registerKey`. */
  readonly registered?: KeyReader;
  /** The name of the built-in class; `Object` for plain objects. */
  readonly builtIn?: string;
  /** A class with nothing but public fields. */
  readonly dto?: boolean;
}

export const classes = shared('classes', {
  registered: new WeakMap<object, KeyReader>(),
  kinds: new WeakMap<object, Kind>(),
});

const PLAIN: Kind = { builtIn: 'Object' };

const NATIVE =
  /^(Object|Array|Map|Set|Date|RegExp|ArrayBuffer|DataView|\w+\d\w*Array|Number|String|Boolean|BigInt|Symbol)$/;
/** Runtimes write these in JavaScript, so their source does not say "native code". */
const WEB = /^(URL|URLSearchParams|Headers)$/;
/** A `#field`, what compilers turn one into, or native state. A false match only costs a miss. */
const HIDDEN_STATE = /[\s;{}/)]#[^\s\d]|\.set\(this\b|private\w*\(this\b|\[native code]/i;

/** Goes by names, since each realm has its own prototypes. */
function builtInName(prototype: object): string | undefined {
  const constructor = own(prototype, 'constructor');
  if (!isFunction(constructor)) return undefined;
  const tag = own(prototype, Symbol.toStringTag);
  if (typeof tag === 'string' && WEB.test(tag)) return tag;
  const { name } = constructor;
  const genuine =
    name === 'Buffer'
      ? 'isBuffer' in constructor
      : NATIVE.test(name) && /\[native code]/.test(sourceOf(constructor));
  return genuine ? name : undefined;
}

function hasOnlyPublicFields(prototype: object): boolean {
  const constructor = own(prototype, 'constructor');
  return (
    builtInName(prototype) === 'Object' ||
    (isFunction(constructor) &&
      Reflect.ownKeys(prototype).length === 1 &&
      !HIDDEN_STATE.test(sourceOf(constructor)))
  );
}

export function kindOf(prototype: object | null): Kind {
  if (prototype === Object.prototype || prototype === null) return PLAIN;
  let kind = classes.kinds.get(prototype);
  if (!kind) {
    const chain = lineage(prototype);
    kind = {
      registered: chain.map((link) => classes.registered.get(link)).find(Boolean),
      builtIn: builtInName(prototype),
      dto: chain.every(hasOnlyPublicFields),
    };
    classes.kinds.set(prototype, kind);
  }
  return kind;
}

/** The name of a value's built-in class. Fake timers make dates of a subclass, and give each a `constructor` to hide that. */
export function builtInOf(value: object, kind: Kind): string | undefined {
  return kind.builtIn ?? (value instanceof Date && own(value, 'constructor') ? 'Date' : undefined);
}

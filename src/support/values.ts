// Small tests of JavaScript values.
export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** An object that is no function. */
export const isComposite = (value: unknown): value is object => typeof value === 'object' && value !== null;

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

export const isFunction = (value: unknown): value is Method => typeof value === 'function';

export const isStrings = (value: unknown): value is string[] =>
  Array.isArray(value) && [...value].every((item) => typeof item === 'string');

/** `object` and then its prototypes, nearest first. */
export const lineage = (object: object | null): object[] =>
  object ? [object, ...lineage(Object.getPrototypeOf(object))] : [];

/** A property that is not inherited. */
export const own = (object: object, name: PropertyKey): unknown =>
  Object.getOwnPropertyDescriptor(object, name)?.value;

export function constructorOf(prototype: object): Method | undefined {
  const constructor = own(prototype, 'constructor');
  return isFunction(constructor) ? constructor : undefined;
}

export const isVisible = (object: object, name: PropertyKey): boolean =>
  Object.prototype.propertyIsEnumerable.call(object, name);

export const sourceOf = (fn: Method): string => Function.prototype.toString.call(fn);

export const isNative = (value: unknown): boolean =>
  isFunction(value) && /\[native code]/.test(sourceOf(value));

export function ignore(): void {}

/** Whether a function is declared `async`. One that only returns a promise cannot be told before it runs. */
export const isAsyncFunction = (fn: object): boolean =>
  Reflect.get(fn, Symbol.toStringTag) === 'AsyncFunction';

// Words for messages about a class that memokit does not know.
import { isFunction, isObject } from '../support/values';
import { hasHiddenState, kindOf, lacksFields } from './classify';

/** A minified class has a name of a letter or two, so then the name that it gives itself is better. */
export function classNameOf(value: object | symbol): string {
  const name: unknown = value.constructor?.name;
  if (typeof name === 'string' && name.length > 2) return name;
  const tag: unknown = Reflect.get(Object(value), Symbol.toStringTag);
  return typeof tag === 'string' ? tag : name ? `${name} (a minified class)` : 'a nameless class';
}

/** A field that is no data: an accessor, a function, or an instance under a name such as `_zone` or `$__`. */
function isMachinery([name, { get, value }]: [string, PropertyDescriptor]): boolean {
  if (get || typeof value === 'function') return true;
  return /^[_$]/.test(name) && isObject(value) && !kindOf(Object.getPrototypeOf(value)).builtIn;
}

/** The line that makes a class known. Its own fields will do only if they are all of its state. */
export function registrationFor(value: object): string {
  const name = classNameOf(value);
  const isMinified = name.includes(' ');
  const needsCodec =
    hasHiddenState(Object.getPrototypeOf(value)) ||
    lacksFields(value) ||
    Object.entries(Object.getOwnPropertyDescriptors(value)).some(isMachinery);
  const options = [
    ...(name === value.constructor?.name ? [] : ['name']),
    ...(needsCodec ? ['encode', 'decode'] : []),
  ];
  return `registerClass(${isMinified ? 'TheClass' : name}${options.length ? `, { ${options.join(', ')} }` : ''})`;
}

/** The response of Node's `http` or of Express, or a reply of Fastify, which holds one. */
function isResponse(value: unknown): boolean {
  const { setHeader, end, raw } = Object(value);
  return (
    (isFunction(setHeader) && isFunction(end)) || (isObject(raw) && isFunction(Reflect.get(raw, 'setHeader')))
  );
}

/** How to mend a key that compares `value`, which is somewhere in `args`, by identity. */
export function adviceOnIdentity(value: object | symbol, args: readonly unknown[]): string {
  if (args.some(isResponse))
    return 'It is given a response, as by @Res(), which a hit would leave unanswered. Cache the service that this handler calls instead.';
  const isInstance = typeof value === 'object' && kindOf(Object.getPrototypeOf(value)).builtIn !== 'Object';
  return `Pick what matters with \`key\`${isInstance ? `, or add ${registrationFor(value)}` : ''}.`;
}

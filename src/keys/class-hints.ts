// Words for messages about a class that memokit does not know.
import { MemokitError } from '../support/errors';
import { isComposite, isFunction, isObject } from '../support/values';
import { hasHiddenState, isPlain, kindOf, lacksFields } from './classify';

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
  return /^[_$]/.test(name) && isObject(value) && !kindOf(value).builtIn;
}

/** The line that makes a class known. Its own fields will do only if they are all of its state. */
export function registrationFor(value: object): string {
  const name = classNameOf(value);
  const fields = Object.entries(Object.getOwnPropertyDescriptors(value));
  const needsCodec =
    hasHiddenState(Object.getPrototypeOf(value)) || lacksFields(value) || fields.some(isMachinery);
  const needsName = name !== value.constructor?.name;
  const options = [needsName && 'name', needsCodec && 'encode, decode'].filter(Boolean);
  const Class = name.includes(' ') ? 'TheClass' : name;
  return `registerClass(${Class}${options.length ? `, { ${options.join(', ')} }` : ''})`;
}

/** The response of Node's `http` or of Express, or a reply of Fastify, which holds one. */
function isResponse(value: unknown): boolean {
  const { setHeader, end, raw } = Object(value);
  return (isFunction(setHeader) && isFunction(end)) || isFunction(raw?.setHeader);
}

/** For a key that compares `value`, which is in argument `at`, by identity. */
export function notPortable(value: object | symbol, args: readonly unknown[], at: number): MemokitError {
  const problem = `argument ${at + 1} of the key holds an instance of ${classNameOf(value)}`;
  const orRegister = isComposite(value) && !isPlain(value) ? `, or add ${registrationFor(value)}` : '';
  const fix = args.some(isResponse)
    ? 'A hit would leave the response from @Res() unanswered. Cache the service that this handler calls'
    : `Pick what matters with \`key\`${orRegister}`;
  return new MemokitError('MEMOKIT_KEY_NOT_PORTABLE', `${problem}, which is compared by identity. ${fix}.`);
}

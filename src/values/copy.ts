// Deep copies that keep prototypes: for `clone: true`, and for arguments that must stay as they were.
import { classNameOf, registrationFor } from '../keys/class-hints';
import { isComputed, kindOf, type Registration } from '../keys/classify';
import { MemokitError } from '../support/errors';
import { isComposite } from '../support/values';
import { childrenOf, typeNameOf } from './walk';

type Copyable = new (source?: unknown) => object;

/** A copy without the values that are inside it. */
function shellOf(value: object, type: string | undefined): object {
  const prototype = Object.getPrototypeOf(value);
  if (!type || type === 'Object') return Object.create(prototype);
  const Class = prototype.constructor as Copyable & { from(source: unknown): object };
  if (type === 'Array') return new Class((value as unknown[]).length);
  if (type === 'Map' || type === 'Set') return new Class();
  if (type === 'Buffer') return Class.from(value);
  if (type === 'ArrayBuffer') return (value as ArrayBuffer).slice(0);
  if (type === 'DataView') {
    const { buffer, byteOffset, byteLength } = value as DataView;
    return new Class(buffer.slice(byteOffset, byteOffset + byteLength));
  }
  return /^(Number|String|Boolean|BigInt|Symbol)$/.test(type) ? Object(value.valueOf()) : new Class(value);
}

/** The copying of one object. It yields each value inside that, and is resumed with its copy. */
type Copying = Generator<unknown, unknown, unknown>;

function* fill(original: object, shell: object, type: string | undefined): Copying {
  if (type === 'Map') {
    for (const [key, item] of original as Map<unknown, unknown>)
      (shell as Map<unknown, unknown>).set(yield key, yield item);
  } else if (type === 'Set') {
    for (const item of original as Set<unknown>) (shell as Set<unknown>).add(yield item);
  } else if (type && !/^(Object|Array|Date|RegExp)$/.test(type)) return shell;
  for (const name of Reflect.ownKeys(original)) {
    const field = Object.getOwnPropertyDescriptor(original, name)!;
    if ('value' in field) {
      const value: unknown = isComputed(field) ? Reflect.get(original, name) : field.value;
      Object.assign(field, { value: isComposite(value) ? yield value : value, writable: true });
    }
    if (!Object.hasOwn(shell, name)) field.configurable = true;
    Reflect.defineProperty(shell, name, field);
  }
  return shell;
}

/**
 * It goes depth first, so that whatever `decode` is given is whole, also if it was met before. It keeps a stack
 * of its own, since a chain of objects can be longer than the call stack is deep.
 * `onUnknown` gets each instance that cannot be copied. If it returns, that instance is shared.
 */
function copy(root: unknown, onUnknown: (value: object) => void): unknown {
  if (!isComposite(root)) return root;
  /** An instance that is being encoded has no copy yet. */
  const copies = new Map<object, unknown>();
  const stack: Copying[] = [];
  function* recode(value: object, { encode, decode }: Registration): Copying {
    const result = decode!(yield encode!(value));
    copies.set(value, result);
    return result;
  }
  /** Returns the copy, or else puts the making of it on the stack. */
  const visit = (value: unknown): unknown => {
    if (!isComposite(value)) return value;
    if (copies.has(value)) return copies.get(value) ?? onUnknown(value) ?? value;
    const { registration, dto, valueType } = kindOf(value);
    const type = typeNameOf(value);
    let result: object | undefined = value;
    if (registration?.encode) {
      result = undefined;
      stack.push(recode(value, registration));
    } else if (type ?? (dto || registration)) {
      registration?.checkFields(value);
      stack.push(fill(value, (result = shellOf(value, type)), type));
    } else if (!valueType) onUnknown(value);
    copies.set(value, result);
    return result;
  };
  let result = visit(root);
  while (stack.length) {
    const step = stack[stack.length - 1].next(result);
    if (step.done) stack.pop();
    result = step.done ? step.value : visit(step.value);
  }
  return result;
}

/** What `clone: true` does. */
export function copyResult(value: unknown): unknown {
  return copy(value, (unknown) => {
    const problem = `\`clone: true\` cannot copy an instance of ${classNameOf(unknown)}, so the result was not kept`;
    throw new MemokitError('MEMOKIT_CALLBACK', `${problem}. Add ${registrationFor(unknown)}.`);
  });
}

/** Copies what it can, and shares the rest with the original. */
export const snapshot = <T>(value: T): T => copy(value, () => undefined) as T;

const MOST_COMPARED = 100;

/** An instance in `original` that is a plain object in `copied`. It looks at a sample, so that a hit stays cheap. */
export function strippedInstance(original: unknown, copied: unknown): object | undefined {
  const pairs = [[original, copied]];
  for (const [before, after] of pairs) {
    if (before === after || !isComposite(before) || !isComposite(after)) continue;
    const type = typeNameOf(before);
    if (!type && typeNameOf(after) === 'Object') return before;
    if (type === 'Array') pairs.push([(before as unknown[])[0], (after as unknown[])[0]]);
    else if (type === 'Map' && after instanceof Map)
      pairs.push([before as Map<unknown, unknown>, after].map((map) => map.values().next().value));
    else if (type === 'Object')
      for (const [name, child] of childrenOf(before)) pairs.push([child, Reflect.get(after, name)]);
    pairs.length = Math.min(pairs.length, MOST_COMPARED);
  }
  return undefined;
}

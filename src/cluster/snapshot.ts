import { kindOf } from '../keys/classify';

/** A deep copy of the plain data in a value. Anything else is shared with the original. */
export function snapshot<T>(value: T, copies = new Map<unknown, unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const prototype = Object.getPrototypeOf(value);
  const { builtIn, dto } = kindOf(prototype);
  if (builtIn === 'Date') return new Date(value as unknown as Date) as T;
  if (builtIn === 'Set' || builtIn === 'Map' || builtIn === 'URL' || builtIn === 'URLSearchParams')
    return new prototype.constructor(value);
  if (builtIn !== 'Array' && builtIn !== 'Object' && !dto) return value;
  const copy = builtIn === 'Array' ? [] : Object.create(prototype);
  copies.set(value, copy);
  for (const [name, field] of Object.entries(value)) {
    Object.defineProperty(copy, name, {
      value: snapshot(field, copies),
      enumerable: true,
      writable: true,
      configurable: true,
    });
  }
  return copy;
}

// Reads the content of built-in objects and of well-known value classes, for comparing them.
import { isFunction, own } from '../support/values';
import { LONGEST_TOKEN } from './key';

const pick = (value: object, names: string[]): unknown[] => names.map((name) => Reflect.get(value, name));

function bytesAsText(bytes: Uint8Array): string[] {
  const chunks: string[] = [];
  for (let i = 0; i < bytes.length; i += LONGEST_TOKEN)
    chunks.push(Reflect.apply(String.fromCharCode, null, bytes.subarray(i, i + LONGEST_TOKEN)));
  return chunks;
}

/** What a built-in object holds, in order; undefined if it cannot be read, as behind most proxies. */
export function contentOf(value: object, type: string): unknown[] | undefined {
  try {
    if (type === 'Set') return [...(value as Set<unknown>)];
    if (/Map|Params|Headers/.test(type)) return [...(value as Map<unknown, unknown>)].flat();
    if (type === 'URL') return [(value as URL).href];
    if (type === 'RegExp') return pick(value, ['source', 'flags', 'lastIndex']);
    if (/Array|Buffer|View/.test(type)) {
      const { buffer = value, byteOffset, byteLength } = value as ArrayBufferView;
      const bytes = new Uint8Array(buffer as ArrayBuffer, byteOffset, byteLength);
      // What only looks like a buffer is read as an empty list.
      return bytes.buffer === buffer ? bytesAsText(bytes) : undefined;
    }
    return [value.valueOf()];
  } catch {
    return undefined;
  }
}

/** An immutable class of another library that is compared by value. It is known by its shape, so none is imported. */
export interface ValueType {
  readonly name: string;
  read(value: object): unknown;
}

const DURATION_FIELDS = ['seconds', 'milliseconds', 'microseconds', 'nanoseconds'];

/** A duration's text says 1 s for 1,000 ms too, though its fields differ. */
const readDuration = (value: object): unknown => [String(value), ...pick(value, DURATION_FIELDS)];

export function valueTypeOf(prototype: object): ValueType | undefined {
  const name = own(prototype, Symbol.toStringTag);
  if (typeof name === 'string' && name.startsWith('Temporal.'))
    return { name, read: name === 'Temporal.Duration' ? readDuration : String };
  const toHexString = own(prototype, 'toHexString');
  const isObjectId = isFunction(toHexString) && /^ObjectId$/i.test(Reflect.get(prototype, '_bsontype'));
  return isObjectId ? { name: 'ObjectId', read: (value) => toHexString.call(value) } : undefined;
}

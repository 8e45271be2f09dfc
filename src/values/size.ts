// Estimates the bytes that a value takes in V8's heap. The figures are for 64-bit Node.
import { isComposite, own } from '../support/values';
import { typeNameOf } from './walk';

const POINTER = 8;
const HEADER = 24;
/** A key, a value and their share of the hash table. */
const TABLE_ROW = 40;
/** From about this many properties V8 keeps an object as a hash table. */
const MOST_INLINE_FIELDS = 128;

function sizeOfPrimitive(value: unknown): number {
  // Text within Latin-1 takes one byte a character.
  if (typeof value === 'string') return 16 + value.length * (/^[\0-\xff]*$/.test(value) ? 1 : 2);
  if (typeof value === 'bigint') return 16 + value.toString(16).length / 2;
  return typeof value === 'number' && (value | 0) !== value ? 16 : 0;
}

/** Each object counts once, so cycles and shared references are safe. No getter is called. */
export function estimateSize(root: unknown): number {
  const objects = new Set<object>();
  const shortTexts = new Set<string>();
  let bytes = 0;
  const add = (value: unknown): void => {
    if (isComposite(value)) objects.add(value);
    // Rows repeat short words such as a status, which are then one string.
    else if (typeof value !== 'string' || value.length > 16 || shortTexts.size < shortTexts.add(value).size)
      bytes += sizeOfPrimitive(value);
  };
  add(root);
  for (const object of objects) {
    const type = typeNameOf(object);
    if (ArrayBuffer.isView(object) || type === 'ArrayBuffer')
      bytes += 5 * HEADER + (object as ArrayBuffer).byteLength;
    else if (Array.isArray(object)) {
      bytes += 2 * HEADER + POINTER * object.length;
      object.forEach(add);
    } else if (type === 'Map' || type === 'Set') {
      bytes += 6 * HEADER + TABLE_ROW * (object as Set<unknown>).size;
      (object as Map<unknown, unknown>).forEach((item, key) => (add(item), type === 'Map' && add(key)));
    } else {
      const names = Reflect.ownKeys(object);
      const isTable = names.length > MOST_INLINE_FIELDS;
      bytes += (type === 'Date' ? 5 * HEADER : HEADER) + names.length * (isTable ? TABLE_ROW : POINTER);
      for (const name of names) {
        if (isTable) add(name);
        add(own(object, name));
      }
    }
  }
  return bytes;
}

// The text of values.
import { Buffer } from 'node:buffer';
import { defaultStringifyOperations, parse, stringify } from 'devalue';
import { registered } from '../../control/register';
import { PRINTER, type StoredInstance } from '../../keys/classify';
import { checkStorable } from '../../values/storable';

/** Only the bytes that a view sees: a small Buffer lies in a pool, among other data. */
function bufferText(value: unknown): [string] | false {
  return Buffer.isBuffer(value) && [value.toString('base64')];
}

function ownBytes(value: unknown): ArrayBufferView | false {
  if (!ArrayBuffer.isView(value) || value.byteLength === value.buffer.byteLength) return false;
  const View = value.constructor as new (buffer: ArrayBufferLike) => ArrayBufferView;
  return new View(value.buffer.slice(value.byteOffset, value.byteOffset + value.byteLength));
}

/** devalue refuses an object with a symbol among its keys, but the one that tells Node how to print it is no data. */
function shapeOf(value: object): ReturnType<typeof defaultStringifyOperations.shapeOf> {
  if (!Object.hasOwn(value, PRINTER)) return defaultStringifyOperations.shapeOf(value);
  const fields = Object.getOwnPropertyDescriptors(value) as PropertyDescriptorMap;
  delete fields[PRINTER];
  return defaultStringifyOperations.shapeOf(Object.create(Object.getPrototypeOf(value), fields));
}

export function serialize(value: unknown, maxBytes: number): string {
  const instances = checkStorable(value);
  const reducers = { Class: (each: unknown) => instances.get(each), Buffer: bufferText, View: ownBytes };
  const text = stringify(value, reducers, { operations: { shapeOf } });
  const bytes = Buffer.byteLength(text);
  if (bytes > maxBytes)
    throw new Error(
      `it takes ${bytes} bytes, and the store's \`maxValueBytes\` is ${maxBytes}. Raise that, or cache less`,
    );
  return text;
}

/** In a cycle devalue revives an instance twice: empty when it meets it inside itself, and again when it is whole. */
const shells = new WeakMap<object, object>();

function revive(stored: StoredInstance): unknown {
  const [name, hidden, content] = stored;
  const registration = registered.byName.get(name);
  if (!registration) throw new Error('it names a class that is not registered');
  if ((hidden === 'encoded') !== !!registration.decode)
    throw new Error(`${name} was registered in another way when it was stored`);
  if (registration.decode) return registration.decode(content);
  const instance: object = shells.get(stored) ?? Object.create(registration.prototype);
  shells.set(stored, instance);
  for (const [field, value] of Object.entries(content ?? {}))
    Object.defineProperty(instance, field, {
      value,
      enumerable: !hidden.includes(field),
      writable: true,
      configurable: true,
    });
  return instance;
}

const REVIVERS = {
  Class: revive,
  Buffer: ([text]: [string]): Buffer => Buffer.from(text, 'base64'),
  View: (view: unknown): unknown => view,
};

export function deserialize(text: string): unknown {
  return parse(text, REVIVERS);
}

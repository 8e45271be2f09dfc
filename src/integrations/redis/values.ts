// The text of values.
import { Buffer } from 'node:buffer';
import { defaultStringifyOperations, DevalueError, parse, stringify } from 'devalue';
import { registered } from '../../control/register';
import { PRINTER, type StoredInstance } from '../../keys/classify';
import { checkStorable } from '../../values/storable';
import { stripped } from './concealing';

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
  const { instances, hasPrinter } = checkStorable(value);
  const reducers = { Class: (each: unknown) => instances.get(each), Buffer: bufferText, View: ownBytes };
  let text: string;
  try {
    // devalue merges any operations with its own in each call, which is a quarter of the time for a small value.
    text = stringify(value, reducers, hasPrinter ? { operations: { shapeOf } } : undefined);
  } catch (error) {
    // devalue's own error holds the whole value.
    throw error instanceof DevalueError ? stripped(error) : error;
  }
  const bytes = Buffer.byteLength(text);
  if (bytes > maxBytes)
    throw new Error(
      `it takes ${bytes} bytes, and the store's \`maxValueBytes\` is ${maxBytes}. Raise that, or cache less`,
    );
  return text;
}

/** In a cycle devalue revives an instance twice: empty when it meets it inside itself, and again when it is whole. */
function revive(stored: StoredInstance & { shell?: object }): unknown {
  const [name, hidden, content] = stored;
  const registration = registered.byName.get(name);
  if (!registration) throw new Error('it names a class that is not registered');
  if ((hidden === 'encoded') !== !!registration.decode)
    throw new Error(`${name} was registered in another way when it was stored`);
  if (registration.decode) return registration.decode(content);
  const instance = (stored.shell ??= Object.create(registration.prototype));
  for (const field of Object.keys(content ?? {})) {
    const value = (content as Record<string, unknown>)[field];
    const enumerable = !hidden.includes(field);
    // Assigning is several times faster, but would call a setter of that name.
    if (enumerable && !(field in instance)) instance[field] = value;
    else Object.defineProperty(instance, field, { value, enumerable, writable: true, configurable: true });
  }
  return instance;
}

const reviveBuffer = ([text]: [string]): Buffer => Buffer.from(text, 'base64');
const reviveView = (view: unknown): unknown => view;

export function deserialize(text: string): unknown {
  let isReviving = false;
  const Class = (stored: StoredInstance): unknown => {
    isReviving = true;
    const instance = revive(stored);
    isReviving = false;
    return instance;
  };
  try {
    return parse(text, { Class, Buffer: reviveBuffer, View: reviveView });
  } catch (error) {
    // The messages of parsers quote the text that they stopped at.
    throw isReviving ? error : new Error(`its text is damaged (${(error as Error).name})`);
  }
}

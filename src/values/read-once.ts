// Results that reading uses up, so that a second caller would get nothing, or half.
import { isComposite, isFunction } from '../support/values';

/**
 * A `Response` can be copied. A built-in iterator is never meant to be shared, nor is a file, which is NestJS's
 * `StreamableFile`. A generator or a stream may be.
 */
export type ReadOnce = 'response' | 'iterator' | 'file' | 'stream';

export function readOnceKind(value: unknown): ReadOnce | undefined {
  if (!isComposite(value)) return undefined;
  const fields = value as Record<PropertyKey, unknown>;
  try {
    const tag = fields[Symbol.toStringTag];
    if (typeof tag === 'string') {
      if (tag === 'Response' && isFunction(fields.clone)) return 'response';
      if (/Generator$|^ReadableStream$/.test(tag)) return 'stream';
      if (/ Iterator$|^Iterator Helper$/.test(tag) && !fields[Symbol.asyncIterator]) return 'iterator';
    }
    if (isFunction(fields.getStream) && isFunction(fields.getHeaders)) return 'file';
    const isStream =
      fields[Symbol.asyncIterator] && isFunction(fields.next ?? fields.read ?? fields.getReader);
    return isStream ? 'stream' : undefined;
  } catch {
    // A proxy that throws on unknown names is an ordinary value.
    return undefined;
  }
}

/** As far as can be seen from outside. Node marks its web streams with the symbol. */
export function isUsedUp(value: unknown): boolean {
  const fields = value as Record<PropertyKey, unknown>;
  const isUnreadable = fields[Symbol.for('nodejs.stream.readable')] === false;
  return isUnreadable || !!(fields.bodyUsed || fields.readableEnded || fields.destroyed);
}

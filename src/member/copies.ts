// What one caller gets of a value that others get too.
import { classNameOf, registrationFor } from '../keys/class-hints';
import { strippedInstance } from '../values/copy';
import { type ReadOnce, readOnceKind } from '../values/read-once';
import { classOf, isComposite } from '../values/walk';
import type { Call } from './address';
import type { Member } from './member';

/** Where a value is kept, if it is. */
export type Place = Pick<Call, 'member' | 'shelf' | 'key'>;

/** `clone` and `raw` both say that the member's author has thought of this. */
export function readOnceIn({ options }: Member, value: unknown): ReadOnce | undefined {
  return options.clone || options.raw ? undefined : readOnceKind(value);
}

function checkedClone({ options, meter }: Member, value: unknown): unknown {
  const copy = options.clone!(value);
  const stripped = strippedInstance(value, copy);
  if (stripped) {
    meter.reportOnce(
      'MEMOKIT_CALLBACK',
      `\`clone\` turned an instance of ${classNameOf(stripped)} into a plain object, which loses its methods and ` +
        `decorators. Use \`clone: true\` with ${registrationFor(stripped)}.`,
    );
  }
  return copy;
}

/** If copying fails the caller gets the original, so the cache must let go of it. */
export function copyFor({ member, shelf, key }: Place, value: unknown, once?: ReadOnce): unknown {
  try {
    if (member.options.clone) return checkedClone(member, value);
    return once === 'response' ? (value as { clone(): unknown }).clone() : value;
  } catch (error) {
    shelf?.delete(key);
    member.meter.reportThrown('`clone`', error);
    return value;
  }
}

/** What the cache keeps of a result. With `clone` it is a copy, since the method or its caller may change the original. */
export function copyToKeep({ member, shelf }: Place, value: unknown): unknown {
  if (!member.options.clone || !member.memoizes || !shelf) return value;
  try {
    const copy = checkedClone(member, value);
    // What `clone` turned into something else cannot be given to it again.
    return isComposite(value) && !(isComposite(copy) && classOf(copy) === classOf(value)) ? value : copy;
  } catch {
    // The copy for a caller fails too, which reports this and removes the entry.
    return value;
  }
}

/** To be called when a second caller gets a stream. A getter is taken to mean one stream for all. */
export function noteSharedStream({ isGetter, meter }: Member): void {
  if (isGetter) return;
  meter.reportOnce(
    'MEMOKIT_READ_ONCE',
    'it handed one generator or stream to a second caller, so each may get only a part. Return an array or a ' +
      'Buffer, or add `clone: (stream) => stream` if they are meant to share it.',
  );
}

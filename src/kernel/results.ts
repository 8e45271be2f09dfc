// What one caller gets of a value that others get too.
import { currentFrame } from '../context/context';
import type { Frame } from '../context/frame';
import type { Dependency } from '../dependencies/dependency';
import { type Entry, PROMISED } from '../storage/entry';
import { NativePromise, withoutContext } from '../support/async';
import { resultKind } from '../support/result-kinds';
import { isUsedUp, type ReadOnce } from '../values/read-once';
import type { Call, Member } from './steps';

export function resultOf(entry: Entry): unknown {
  // The promise is a new one, since its context is erased.
  if (entry.result === PROMISED)
    entry.result = withoutContext(new NativePromise((resolve) => resolve(entry.value)));
  return entry.result;
}

/** Gives an outer run what an entry was built from. */
export function passOnEntry({ lifetime }: Entry, outer?: Frame): void {
  if (lifetime !== undefined && (lifetime.tags ?? lifetime.others) !== undefined)
    (outer ?? currentFrame())?.takeOn(lifetime.tags, lifetime.others);
}

/** What a call returns for an entry. */
export function handOut(call: Call, entry: Entry): unknown {
  const { result, value } = entry;
  const readOnce = readOnceOf(entry);
  passOnEntry(entry);
  if (readOnce === 'stream') reportReadOnce(call.member, readOnce);
  if (!call.steps.copy && readOnce !== 'response') return resultOf(entry);
  if (Object.is(result, value)) return copyFor(call, value, readOnce);
  // An Observable that replays makes its own copies.
  return resultKind(result) === 'observable' ? result : NativePromise.resolve(copyFor(call, value, readOnce));
}

/** If copying fails the caller gets the original, so the cache must let go of it. */
export function reportUncopied({ meter }: Member, call: Call | undefined, error: unknown): void {
  call?.storage?.delete(call.key);
  meter.reportThrown('`clone`', error);
}

export function copyFor(call: Call, value: unknown, readOnce?: ReadOnce): unknown {
  if (call.steps.copy) return call.steps.copy(value, call);
  try {
    return readOnce === 'response' ? (value as { clone(): unknown }).clone() : value;
  } catch (error) {
    reportUncopied(call.member, call, error);
    return value;
  }
}

/** A value that can be read only once goes when it has been used up. */
export class UntilUsedUp implements Dependency {
  constructor(
    private readonly value: unknown,
    readonly readOnce: ReadOnce,
  ) {}

  isCurrent(): boolean {
    return !isUsedUp(this.value);
  }

  /** Having this keeps hits off the shortcut, which would hand all of them the one original. */
  holds(): boolean {
    return true;
  }
}

export function readOnceOf({ lifetime }: Entry): ReadOnce | undefined {
  return (lifetime?.others?.[0] as Partial<UntilUsedUp> | undefined)?.readOnce;
}

export function isForOneReader(readOnce: ReadOnce | undefined): readOnce is 'iterator' | 'file' {
  return readOnce === 'iterator' || readOnce === 'file';
}

const FOR_ONE = 'which can be read only once, so that was neither shared nor kept.';
const PROBLEMS = {
  iterator: `it returned an iterator, ${FOR_ONE} Return an array: [...map.keys()].`,
  file: `it returned a StreamableFile, ${FOR_ONE} Cache a Buffer, and make the file in the handler.`,
  stream:
    'two callers got one generator or stream, so each may get only a part. Return an array or a Buffer, or ' +
    'add `clone: (stream) => stream` to share it.',
};

/** For a stream, to be called when a second caller gets it. A getter is taken to mean one stream for all. */
export function reportReadOnce({ isGetter, meter }: Member, readOnce: keyof typeof PROBLEMS): void {
  if (readOnce !== 'stream' || !isGetter) meter.reportOnce('MEMOKIT_READ_ONCE', PROBLEMS[readOnce]);
}

// Notices the slips in `key`, `partition` and tag callbacks that make calls share too much, or nothing.
import { type Key, tokensOf } from '../keys/key';
import { keyOf } from '../keys/tokenize';
import type { Meter } from '../observe/meter';
import { setUpFault } from '../support/errors';
import { isPromise } from '../support/result-kinds';
import { ignore, isAsyncFunction, isComposite, type Method, sourceOf } from '../support/values';
import { typeNameOf } from './walk';

/** Throws if what a callback gave for a key is a new promise each time, which equals nothing. */
export function checkPicked(option: string, picked: unknown, callback: Method, recall: () => unknown): void {
  if (!isPromise(picked)) return;
  // A promise that already existed, such as an argument, is a key like any other object.
  const again = isAsyncFunction(callback) ? undefined : recall();
  if (again === picked) return;
  for (const each of [picked, again]) if (isPromise(each)) each.then(undefined, ignore);
  const problem = `\`${option}\` returns a promise, which is never waited for, so calls run uncached`;
  throw setUpFault('MEMOKIT_NEVER_HITS', `${problem}. Remove \`async\`, and return the value itself.`);
}

function holdsOnlyUndefined(picked: unknown): boolean {
  if (!isComposite(picked)) return picked === undefined;
  const type = typeNameOf(picked);
  if (type === 'Array' && (picked as unknown[])[0] !== undefined) return false;
  const items = type === 'Array' || type === 'Object' ? Object.values(picked) : [];
  return items.length > 0 && items.every((item) => item === undefined);
}

/** Whether `key` got all the arguments that it reads, and found nothing in them, as when a field is misspelt. */
export function pickedNothing(key: Method, picked: unknown, args: unknown[]): boolean {
  if (!holdsOnlyUndefined(picked) || args.length < Math.max(key.length, 1)) return false;
  // A rest parameter, or one with a default, does not count in `length`.
  if (key.length === 0 && /^[^(]*\(\s*\)/.test(sourceOf(key))) return false;
  return args.slice(0, key.length || args.length).every((arg) => arg !== undefined && arg !== null);
}

/** What a template literal makes of a missing field, and of an object. */
const SLIP = /undefined|\[object \w+]/;

function mentions(args: unknown[], word: string): boolean {
  try {
    return tokensOf(keyOf(args, false)).some((token) => typeof token === 'string' && token.includes(word));
  } catch {
    return false;
  }
}

/** Reports a slip in the text of a key or of tags, unless the words came in with `args`, as in a search for them. */
export function checkText(meter: Meter, what: string, texts: Key | readonly string[], args: unknown[]): void {
  for (const text of tokensOf(texts as Key)) {
    const word = typeof text === 'string' && SLIP.exec(text)?.[0];
    if (!word || meter.hasReported(what + word) || mentions(args, word)) continue;
    const fix =
      word === 'undefined'
        ? "Check the names of the fields in it, and write `?? ''` after one that may be missing."
        : "Put the object's id there.";
    const message = `${what} has \`${word}\` in its text, so it stands for the wrong data. ${fix}`;
    meter.reportOnce('MEMOKIT_CALLBACK', message, what + word);
  }
}

// `key`: what calls are compared by, in place of their arguments. Whoever needs a call's key again finds it here.
import type { Call, Steps } from '../kernel/steps';
import { codeOfOne } from '../keys/integer-table';
import { type Key, LONGEST_TOKEN, sameKey } from '../keys/key';
import { withoutPartition } from '../keys/pattern';
import { signalsIn, withoutSignals } from '../keys/signals';
import { keyOf } from '../keys/tokenize';
import type { Definition, Layer } from '../member/definition';
import { isObject, type Method } from '../support/values';
import { snapshot } from '../values/copy';
import { checkPicked, checkText, pickedNothing } from '../values/slips';

const PICKED_NOTHING =
  '`key` read its arguments and gave undefined, so those calls are compared by all their arguments. Check the ' +
  'names of the fields in it, and write `?? null` after one that may be missing.';

function keyOfPicked(
  member: Definition,
  portable: boolean,
  picked: unknown,
  self: unknown,
  ...args: unknown[]
): Key {
  const key = member.options.key!;
  checkPicked('key', picked, key, () => key.apply(self, args));
  if (pickedNothing(key, picked, args)) {
    member.meter.reportOnce('MEMOKIT_CALLBACK', PICKED_NOTHING, PICKED_NOTHING);
    return keyOf([undefined, ...args], portable);
  }
  // A list such as [url, options] is made of arguments, so their signals are left out here too.
  return keyOf([Array.isArray(picked) && signalsIn(picked) ? withoutSignals(picked) : picked], portable);
}

/** The key of a call, without any partition. */
export function keyOfArguments(member: Definition, self: unknown, args: unknown[], portable: boolean): Key {
  const { key } = member.options;
  return key ? keyOfPicked(member, portable, key.apply(self, args), self, ...args) : keyOf(args, portable);
}

/** Whether a key is made of the arguments because `key` picked nothing. What it does pick never begins so. */
export function standsInForKey({ options }: Definition, key: Key): boolean {
  const own = withoutPartition(key);
  return options.key !== undefined && Array.isArray(own) && own[0] === undefined;
}

/** A member keeps its key step when it is composed anew, since its wrapper has that as a constant. */
const stepOf = new WeakMap<Definition, Steps['key']>();

function keyStep(member: Definition, key: Method): Steps['key'] {
  return function (...args) {
    const picked = key.apply(this, args);
    return (typeof picked === 'string' && picked.length <= LONGEST_TOKEN) || codeOfOne(picked) >= 0
      ? (picked as Key)
      : keyOfPicked(member, member.isPortable, picked, this, ...args);
  };
}

export const keyed: Layer = (next, member) => {
  const { key } = member.options;
  if (!key) return undefined;
  if (!stepOf.has(member)) stepOf.set(member, keyStep(member, key));
  return {
    key: stepOf.get(member)!,
    // Each key misses once before it can hit, so hits need no check.
    miss(call, run) {
      if (!run) checkText(member.meter, 'its key', withoutPartition(call.key), call.args);
      return next.miss(call, run);
    },
  };
};

/**
 * Behind a store or in a batch the method starts later than the call, when its caller may have reused an
 * argument. This keeps a copy, and returns the way to get arguments that still give the call's key, if any do.
 */
export function preserveArguments({ steps, self, key, args }: Call): () => unknown[] | undefined {
  let original = args;
  try {
    if (args.some(isObject)) original = snapshot(args);
  } catch {
    // The arguments themselves are then the only candidates.
  }
  const fitsKey = (candidate: unknown[]): boolean => {
    try {
      return sameKey(steps.key.apply(self, candidate), key);
    } catch {
      return false;
    }
  };
  return () => [args, original].find(fitsKey);
}

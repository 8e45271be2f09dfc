import type { Call } from '../kernel/steps';
import { sameKey } from '../keys/key';
import { isObject } from '../support/values';
import { snapshot } from '../values/copy';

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

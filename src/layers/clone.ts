// `clone` and `raw`: the member's author says how its results are shared, so none is treated as readable only once.
import { needStorage } from '../context/context';
import { assumeAnyTag } from '../kernel/invoke';
import { reportUncopied } from '../kernel/results';
import type { Steps } from '../kernel/steps';
import { classNameOf, registrationFor } from '../keys/class-hints';
import type { Definition, Layer } from '../member/definition';
import { isPromise } from '../support/result-kinds';
import { isComposite } from '../support/values';
import { strippedInstance } from '../values/copy';
import { classOf } from '../values/walk';

function asOrdinary(next: Steps): Steps['learn'] {
  return (run, value) => {
    run.readOnce = undefined;
    return next.learn(run, value);
  };
}

function checkedClone({ options, meter }: Definition, value: unknown): unknown {
  const copy = options.clone!(value);
  const stripped = strippedInstance(value, copy);
  if (!stripped) return copy;
  const problem = `\`clone\` turned an instance of ${classNameOf(stripped)} into a plain object, which loses its methods`;
  meter.reportOnce('MEMOKIT_CALLBACK', `${problem}. Use \`clone: true\` with ${registrationFor(stripped)}.`);
  return copy;
}

export const cloning: Layer = (next, member) =>
  member.options.clone && {
    learn: asOrdinary(next),
    // The cache gets a copy too, since the method or its caller may change the original.
    copy(value, call, isForCache) {
      if (isForCache && !(member.memoizes && call?.storage)) return value;
      try {
        const copy = checkedClone(member, value);
        // What `clone` turned into something else cannot be given to it again.
        const isOtherClass = isComposite(value) && !(isComposite(copy) && classOf(copy) === classOf(value));
        return isForCache && isOtherClass ? value : copy;
      } catch (error) {
        // The copy for a caller fails too.
        if (!isForCache) reportUncopied(member, call, error);
        return value;
      }
    },
  };

export const raw: Layer = (next, { options }) =>
  options.raw && {
    learn: asOrdinary(next),
    returned(run, result) {
      // Nothing tells when the work of a raw promise ends.
      if (isPromise(result) && needStorage()) assumeAnyTag(run);
      return 'value';
    },
  };

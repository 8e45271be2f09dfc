// What callers get when the backend is slow or fails: `staleWhileRevalidate`, `staleIfError`, `softTimeout`,
// `retryAfter` and `isTransient`. They are one layer, since each depends on what the others decided.
import { completeInBackground, finish, serve } from '../kernel/kernel';
import { passOnEntry } from '../kernel/results';
import { dismiss, isPrivate } from '../kernel/run';
import { type Call, type Caller, type Deliver, type Outcome, Run } from '../kernel/steps';
import type { Definition, Layer } from '../member/definition';
import { staleFor } from '../member/options';
import { type Entry, Lifetime } from '../storage/entry';
import { isTimeout } from '../support/errors';
import { afterRunningFor } from './timeout';

/** The ids of a batch that failed as a whole. Which of them was at fault is not known. */
export interface JointFailure {
  readonly ids: number;
}

/** A batch lists a run here while a failure would be no fault of that run's own. */
export const jointFailures = new WeakMap<Run, JointFailure>();

/** `retryAfter` keeps failures as entries beside the values. Such an entry's result is this. */
export interface Failure extends Outcome {
  readonly joint: JointFailure | undefined;
}

/** The caller of `refresh` asked for a run, whatever has failed. */
export const lastFailure = ({ storage, key, purpose }: Call): Entry | undefined =>
  purpose === 'refresh' ? undefined : storage?.companion?.find(key, 0);

/** A failure that is known to be this key's own, and so keeps its calls from starting a run. */
function ownFailure(call: Call): Entry | undefined {
  const entry = lastFailure(call);
  return entry && !(entry.result as Failure).joint ? entry : undefined;
}

/** Makes the run depend on what the failure did, and gives that failure to `deliver` as the method would. */
export function repeatFailure(run: Run, entry: Entry, deliver: Deliver): void {
  const { value, isThrown, joint } = entry.result as Failure;
  passOnEntry(entry, run.frame);
  if (joint) jointFailures.set(run, joint);
  deliver(run, value, !!isThrown);
}

/** A member that returns no promise has no loader, so its run ends as if the method had failed again. */
function repeatInPlace(run: Run, entry: Entry): unknown {
  const { kind, Observable } = run.call.member;
  const { value, isThrown } = entry.result as Failure;
  passOnEntry(entry, run.frame);
  if (kind !== 'observable') return finish({ run, kind: isThrown ? 'thrown' : 'value', result: value });
  const result = new Observable!((to) => (isThrown ? to.error(value) : (to.next(value), to.complete())));
  return finish({ run, kind, result });
}

/** Whether a store can be heard has no bearing on a failing backend. */
class FailureLifetime extends Lifetime {
  override allowsUse(now: number): boolean {
    return this.isInTime(now, 0) && this.isCurrent();
  }
}

function remember(run: Run, outcome: Outcome, retryAfter: number): void {
  const now = Date.now();
  const lifetime = new FailureLifetime(now, now + retryAfter);
  const { fence } = run;
  lifetime.tags = run.frame.tags();
  lifetime.others = fence && [fence];
  const failure: Failure = { ...outcome, joint: jointFailures.get(run) };
  if (lifetime.isCurrent()) run.call.storage!.openCompanion().store(run.key, undefined, failure, lifetime);
}

/** Whether a stale value may hide the failure. memokit's own timeout always is transient. */
function isTransient({ options, meter }: Definition, error: unknown): boolean {
  try {
    return !options.isTransient || isTimeout(error) || !!options.isTransient(error);
  } catch (thrown) {
    meter.reportThrown('`isTransient`', thrown);
    return false;
  }
}

/** The calls that a stale value could still go to. An Observable that has emitted can take none. */
const takersOf = (run: Run): Caller[] =>
  run.sharing?.hasEmitted?.()
    ? []
    : run.callers.filter((each) => each.isWaiting && each.takesStandIn && !each.doubtsStandIn?.());

/** It is looked up when it is needed and not when the run begins, since an invalidation may come between. */
function standInFor(run: Run, grace: number): Entry | undefined {
  const { call, loader } = run;
  const standIn = grace ? (call.find(grace) ?? loader?.standIn?.()) : undefined;
  if (!standIn || call.avoids?.(standIn.lifetime?.tags)) return undefined;
  const takers = takersOf(run).reduce((sum, { count }) => sum + count, 0);
  const calls = run.isFiled ? takers : Number(call.purpose === 'call');
  if (calls === 0) return undefined;
  call.member.meter.count('stale', calls);
  return standIn;
}

/**
 * Sends the callers away with a stale value, if there is one, and lets the run go on. One who doubts that value
 * stays until it is confirmed, since calling again would only bring it back to this run.
 */
function offerStale(run: Run, grace: number): void {
  run.loader?.confirmStandIn?.();
  const standIn = standInFor(run, grace);
  if (!standIn) return;
  run.isUnattended = true;
  for (const caller of takersOf(run)) if (dismiss(run, caller)) caller.receive({ value: undefined, standIn });
}

export const failingSoftly: Layer = (next, member) => {
  const { options, meter } = member;
  const { staleWhileRevalidate, staleIfError, softTimeout, retryAfter } = options;
  if (!staleWhileRevalidate && !staleIfError && !retryAfter && !options.isTransient) return undefined;

  /** Decides who gets a stale value, and what becomes of the entry that the run was to replace. */
  function recover(run: Run, outcome: Outcome): Outcome {
    const { call, loader } = run;
    const { value } = outcome;
    const hadSlot = run.giveUpSlot() ?? run.fence?.isCurrent();
    const earlier = lastFailure(call)?.result as Failure | undefined;
    const isRepeat = !!earlier && Object.is(earlier.value, value) && earlier.joint === jointFailures.get(run);
    const mayHide = isRepeat || isTransient(member, value);
    const standIn = mayHide ? standInFor(run, staleIfError) : undefined;
    if (isRepeat || !hadSlot || isPrivate(run)) return { ...outcome, standIn, isRepeat };
    if (!mayHide) {
      call.storage!.discard(run.key, 'invalidated');
      loader?.discard?.();
    } else if (retryAfter) {
      run.frame.takeOn((standIn ?? call.storage!.find(run.key, Infinity))?.lifetime?.tags);
      remember(run, outcome, retryAfter);
    }
    return { ...outcome, standIn };
  }

  return {
    miss(call, run) {
      const stale = staleWhileRevalidate && member.kind !== 'value' && call.find(staleWhileRevalidate);
      if (stale) {
        const result = serve(call, stale);
        if (!ownFailure(call)) completeInBackground(next.miss(call.with({ purpose: 'background' }), run));
        meter.count('stale');
        return result;
      }
      const found = next.miss(call, run);
      const failure = found instanceof Run && ownFailure(call);
      return failure ? repeatInPlace(found, failure) : found;
    },
    begin(run) {
      const failure = member.kind === 'promise' && ownFailure(run.call);
      return failure ? { load: (_, deliver) => repeatFailure(run, failure, deliver) } : next.begin(run);
    },
    started(run) {
      next.started(run);
      if (softTimeout === Infinity) return;
      const offer = (): void => offerStale(run, staleIfError);
      // A timer may fire a millisecond before the clock says so, or be dropped with its request.
      afterRunningFor(run, softTimeout, () => (run.onWait = offer)());
      run.onWait = () => run.age(Date.now()) >= softTimeout && offer();
    },
    lifetime(...args) {
      const lifetime = next.lifetime?.(...args);
      if (lifetime) lifetime.staleFor = staleFor(options);
      return lifetime;
    },
    settle(run, given) {
      if (!given.failed) return next.settle(run, given);
      const outcome = next.settle(run, recover(run, given));
      if (!outcome.isRepeat && (outcome.standIn ?? run.isUnattended)) {
        const code = isTimeout(given.value) ? 'MEMOKIT_TIMEOUT' : 'MEMOKIT_REFRESH_FAILED';
        meter.reportUncounted(code, 'a run failed, and a stale value stood in; see the cause.', given.value);
      }
      return outcome;
    },
  };
};

// Hit, join or run: the way of every call, from top to bottom, with no layer around it.
import { currentFrame } from '../context/context';
import { clock } from '../dependencies/clock';
import { isToken } from '../keys/key';
import { signalsIn } from '../keys/signals';
import { keyOf } from '../keys/tokenize';
import type { Entry, Storage } from '../storage/entry';
import { slotKey } from '../storage/slots';
import { NativePromise } from '../support/async';
import { type Observable, resultKind } from '../support/result-kinds';
import { ignore } from '../support/values';
import { invoke, type Returned } from './invoke';
import { shareObservable } from './observables';
import { awaitPromise, Joining, startWith } from './promises';
import { copyFor, handOut } from './results';
import { hasMoved, judge, passOn, settle, started, throwIfMoved, thrown } from './run';
import { Call, type Member, Run, type Steps } from './steps';

/** The innermost steps. `storage` is the member's scope. */
export function kernelSteps(member: Member, storage: Steps['storage']): Steps {
  return {
    answer,
    key: (...args) => (args.length === 1 && isToken(args[0]) ? args[0] : keyOf(args, member.isPortable)),
    moved: () => undefined,
    storage,
    hit: () => void member.meter.hits++,
    miss: joinOrRun,
    begin: () => undefined,
    returned: (_run, result) => resultKind(result),
    started,
    learn: () => true,
    settle,
  };
}

/**
 * Returns what the call returns, or a run for `complete`. Returning before the method is called leaves more of
 * the stack to a recursion. The arguments come spread, so that a shortcut need not allocate the list.
 */
export function lookUp(member: Member, self: unknown, ...args: unknown[]): unknown {
  const call = new Call(member, self, args);
  return call.steps.answer(call);
}

export const complete = (found: unknown): unknown => (found instanceof Run ? finish(invoke(found)) : found);

/** Finds the call's key, and its storage unless that is `known`. A failure is reported, and leaves the call uncached. */
export function locate(call: Call, known?: Storage): Call {
  if (call.isLocated) return call;
  const { member, steps, self, args } = call;
  const isCached = call.missReason !== 'bypassed';
  call.isLocated = true;
  call.signals = signalsIn(args);
  try {
    const owner = known ? undefined : member.ownerOf(self);
    if (isCached) call.key = member.slots && owner ? slotKey(owner) : steps.key.apply(self, args);
    // An uncached call asks too, since finding the storage may tell the calling run what it depends on.
    const storage = owner ? steps.storage(owner, self) : known;
    if (isCached) call.storage = storage;
  } catch (error) {
    reportUnlocated(member, error);
  }
  return call;
}

export function reportUnlocated({ meter }: Member, error: unknown): void {
  meter.reportThrown('`key`, `deps`, `partition` or reading the arguments', error);
}

function answer(call: Call): unknown {
  const aborted = locate(call).signals?.find((signal) => signal.aborted);
  if (aborted && call.member.kind === 'promise') return NativePromise.reject(aborted.reason);
  if (aborted || !call.storage) return start(call.uncache());
  const entry = call.find(0);
  if (!entry) return miss(call);
  const result = serve(call, entry);
  call.steps.hit(call, entry);
  return result;
}

/** Answers a call with an entry, fresh or stale. */
export function serve(call: Call, entry: Entry): unknown {
  call.storage!.touch(entry);
  entry.lifetime?.wasRead?.();
  return handOut(call, entry);
}

/** For a located call that has no fresh entry. */
export function miss(call: Call): unknown {
  const run = call.runInProgress();
  return call.steps.miss(call, run && mayJoin(call, run) ? run : undefined);
}

function mayJoin(call: Call, run: Run): boolean {
  const { kind, memoizes, refusesOutdated } = run.call.member;
  // The callers of a promise can wait to learn whether its result suits them. An Observable's get each value at once.
  if (kind === 'observable' && memoizes && run.frame.learnsLater && run.since < clock.invalidatedAt)
    return false;
  if (!refusesOutdated) return true;
  const { frame } = run;
  // A run with a fence has its loader judge its own age.
  if (clock.isInDoubt?.(Math.min(run.fence ? Infinity : run.since, frame.inheritedSince ?? Infinity))) {
    if (frame.tags() || (kind === 'observable' && frame.learnsLater)) return false;
    call.isVouchedFor = (_, tags) => !tags;
  }
  return run.isCurrent();
}

function joinOrRun(call: Call, run: Run | undefined): unknown {
  if (!run) return start(call);
  if (call.purpose === 'background') return undefined;
  const result = (run.sharing ??= new Joining(run)).join(call, callAgain);
  call.member.meter.count('join');
  return result;
}

function callAgain(call: Call, alone: boolean): unknown {
  throwIfMoved(call);
  const again = new Call(call.member, call.self, call.args);
  again.madeAt = call.madeAt;
  return complete(again.steps.answer(alone ? again.uncache() : again));
}

/** Makes a run for the call. If that has a loader it is started, and otherwise it is returned for `complete`. */
export function start(call: Call): unknown {
  const run = new Run(call);
  const loader = run.steps.begin(run);
  return loader ? startWith(run, loader) : run;
}

/** Takes over what the method did, and returns or throws what the first caller gets. */
export function finish({ run, kind, result }: Returned): unknown {
  if (kind === 'observable') return shareObservable(run, result as Observable);
  if (kind === 'promise') return awaitPromise(run, result as Promise<unknown>);
  const { call, frame } = run;
  if (kind === 'thrown') hasMoved(run);
  const outcome = run.steps.settle(run, kind === 'thrown' ? thrown(result) : judge(run, result));
  if (frame.hasNews() && call.purpose !== 'background') passOn(run, currentFrame());
  frame.close();
  if (outcome.standIn) return handOut(call, outcome.standIn);
  if (outcome.isThrown) throw outcome.value;
  return call.member.memoizes ? copyFor(call, outcome.value, run.readOnce) : outcome.value;
}

/** As `complete`, for a call that nobody waits for. Its run reports its own failure. */
export function completeInBackground(found: unknown): void {
  try {
    const result = complete(found);
    if (resultKind(result) === 'observable') (result as Observable).subscribe({ error: ignore });
  } catch {
    // The run has reported it.
  }
}

// How a run ends: its value is judged, kept if nothing has invalidated it, and given to the callers on its list.
import { watchForCycle } from '../context/cycles';
import type { Frame } from '../context/frame';
import { MOST_TAGS, type TagSet } from '../dependencies/tag-set';
import { partitionIn } from '../keys/pattern';
import { type Entry, Lifetime, PROMISED, type Storage } from '../storage/entry';
import { roughTime, roughUptime } from '../support/time';
import { readOnceKind } from '../values/read-once';
import { isForOneReader, passOnEntry, reportReadOnce, UntilUsedUp } from './results';
import type { Call, Caller, Member, Outcome, Run } from './steps';

export const thrown = (error: unknown): Outcome => ({ value: error, failed: true, isThrown: true });

/** Looks at what the method gave. To be called in the context that the method ran in. */
export function judge(run: Run, value: unknown): Outcome {
  const { call, steps } = run;
  const mayKeep = call.storage !== undefined && call.member.memoizes;
  hasMoved(run);
  if (mayKeep || (call.storage && run.kind !== 'value')) run.readOnce = readOnceKind(value);
  if (!steps.learn(run, value)) return { value, failed: true };
  if (!mayKeep) return { value };
  const lifetime = steps.lifetime?.(value, call.self, call.args, run.frame);
  return { value: steps.copy ? steps.copy(value, call, true) : value, lifetime };
}

export function fail(run: Run, error: unknown): void {
  if (!run.hasEnded) run.steps.settle(run, thrown(error));
}

/** For a failure in the method's own context. An error can be one tenant's as much as a value can. */
export function failInContext(run: Run, error: unknown): void {
  hasMoved(run);
  fail(run, error);
}

export const started = (run: Run): void => void (run.startedAt = roughUptime());

/** The innermost `settle`. The cache is updated before any caller hears, so a retry from a `catch` starts afresh. */
export function settle(run: Run, outcome: Outcome): Outcome {
  if (run.hasEnded) return outcome;
  const storage = run.giveUpSlot();
  run.hasEnded = true;
  if (storage && !outcome.failed) keep(run, storage, outcome);
  if (outcome.failed && !outcome.isRepeat) run.call.member.meter.errors++;
  if (!outcome.isRepeat) run.stopTiming?.(!!outcome.failed);
  if (run.readOnce === 'stream' && run.waiting > 1) reportReadOnce(run.call.member, run.readOnce);
  for (const caller of run.callers) if (dismiss(run, caller)) caller.receive(outcome);
  close(run);
  return outcome;
}

function keep(run: Run, storage: Storage, outcome: Outcome): void {
  const { call, frame, key, kind, readOnce, fence } = run;
  const { value } = outcome;
  let { lifetime } = outcome;
  if (isForOneReader(readOnce)) reportReadOnce(call.member, readOnce);
  if (!mayReplaceEntry(run)) return;
  if (outcome.isUnkept || lifetime?.isEmpty()) return storage.discard(key, 'replaced');
  if (kind === 'observable') frame.becomeAsynchronous();
  const tags = frame.tags();
  let others = frame.others();
  if (fence) others = [fence, ...(others ?? [])];
  if (readOnce) others = [new UntilUsedUp(value, readOnce), ...(others ?? [])];
  if (tags ?? others) {
    lifetime ??= new Lifetime(roughTime(), Infinity);
    lifetime.tags = tags;
    lifetime.others = others;
  }
  // Whoever has a recipient takes values, and needs no promise on a hit either.
  const result = kind === 'promise' && !call.recipient ? PROMISED : (outcome.replay ?? value);
  storage.store(key, value, result, lifetime);
}

/** For a run that has succeeded, and still has its slot. */
export function mayReplaceEntry(run: Run): boolean {
  const { member } = run.call;
  if (isPrivate(run)) return false;
  // A deduplicated run that it joined may have read its data before this member was cleared.
  return member.memoizes && run.frame.since >= Math.min(run.since, member.deletedAt) && isKeepable(run);
}

/** Whether nothing that the run is built from has changed, and its value can be invalidated when something does. */
export function isKeepable(run: Run): boolean {
  if (!run.isCurrent()) return false;
  if ((run.frame.tags()?.weight ?? 0) <= MOST_TAGS) return true;
  const fix = 'Use coarser tags, or give it `follow: false` and a `ttl`';
  const problem = 'a run took on over 100,000 tags, so the result was not kept';
  run.call.member.meter.reportOnce('MEMOKIT_TOO_MANY_TAGS', `${problem}. ${fix}.`);
  return false;
}

/** To be asked in the context that the method runs in: whether that has stopped giving the key, as for another tenant. */
export function hasMoved(run: Run): boolean {
  // Nothing that is built on the result may be kept either.
  if (!run.moved && (run.moved = run.steps.moved(run.call))) run.frame.addTags(undefined);
  return run.moved !== undefined;
}

/** For a call that is about to be made anew. No method may start for it once its context has stopped giving its key. */
export function throwIfMoved(call: Call): void {
  const moved = call.steps.moved(call);
  if (moved) throw moved;
}

/** Whether only its first caller may have the result. This one test is for keeping it, storing it and joiners. */
export function isPrivate({ readOnce, frame, key, moved, call }: Run): boolean {
  const crossesPartitions = frame.sawPartition && partitionIn(key) === undefined;
  return isForOneReader(readOnce) || crossesPartitions || !!moved || !!call.avoids?.(frame.tags());
}

/** Gives an outer run what a run has been built from so far, and what a stand-in for it was. */
export function passOn({ frame, call }: Run, outer: Frame | undefined, standIn?: Entry): void {
  if (!outer) return;
  frame.passTo(outer);
  if (!call.member.memoizes) outer.backdate(frame.since);
  if (standIn) passOnEntry(standIn, outer);
}

/** Whether a call that joined a run at `time` must not have a value with `tags`, which the run may have learned since. */
export function cameTooLate(call: Call, time: number, tags: TagSet | undefined, isStandIn = false): boolean {
  const wasOutdated = call.member.refusesOutdated && tags?.wasOutdatedAt(time);
  return wasOutdated || call.isVouchedFor?.(isStandIn, tags) === false;
}

export function enlist(run: Run, caller: Caller, isJoiner: boolean): void {
  const { outer } = caller;
  if (run.callers.length === 0) run.callers = [caller];
  else run.callers.push(caller);
  run.waiting += caller.count;
  if (!outer) return;
  outer.learnsLater = true;
  // In case the outer run ends first. The rest is passed on with the outcome.
  outer.takeOn(run.frame.tags());
  if (isJoiner) caller.onLeave = watchForCycle(caller, run.frame, () => endCycle(run.call.member, caller));
}

function endCycle({ meter, memoizes }: Member, caller: Caller): void {
  const effect = memoizes ? 'It now runs on its own' : 'With @Dedupe it goes on waiting';
  const fix = 'Retry or recurse through an undecorated method';
  meter.report('MEMOKIT_CYCLE', `a call joined a run that is waiting for it. ${effect}. ${fix}.`);
  if (memoizes) caller.breakOut();
}

/** Takes a caller off the list, and returns whether it was still waiting. */
export function dismiss(run: Run, caller: Caller): boolean {
  if (!caller.isWaiting) return false;
  caller.isWaiting = false;
  caller.onLeave?.();
  run.waiting -= caller.count;
  // A run that never settles must not keep all the callers who have stopped waiting for it.
  if (!run.hasEnded && run.callers.length > 2 * run.waiting + 2)
    run.callers = run.callers.filter((each) => each.isWaiting);
  return true;
}

/** Ends a run that every caller has left. */
export function abandon(run: Run, reason?: unknown): void {
  if (run.hasEnded) return;
  run.giveUpSlot();
  run.hasEnded = true;
  close(run);
  run.controller?.abort(reason);
}

function close(run: Run): void {
  if (run.cleanups) for (const cleanup of run.cleanups) cleanup();
  // The one caller of a synchronous run has yet to read the frame.
  if (run.isFiled) run.frame.close();
}

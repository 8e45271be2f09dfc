// The pipeline of a call: a fresh value, a stale one, a share in a run, or a new run.
import type { Entry } from '../cache/entry';
import { isBypassing } from '../context/bypass';
import { currentFrame } from '../context/context';
import { addressOf, type Call, uncachedCall, withoutAddress } from '../member/address';
import { isBypassed, isInBypassFor } from '../member/bypass';
import type { Member } from '../member/member';
import { hasPartitionChanged, partitionChanged } from '../member/partition';
import { noteUse } from '../observe/versions';
import { Attempts } from '../run/attempts';
import { recentFailure } from '../run/failures';
import { invoke } from '../run/invoke';
import { origins } from '../run/origin';
import { PromiseAudience } from '../run/promise';
import { type Purpose, Run } from '../run/run';
import { readsMemory, secondTierOf } from '../run/second-tier';
import { failAgain, finish, handOut, startInBackground, startWith } from '../run/start';
import { NativePromise } from '../support/promise';
import { settings } from '../support/settings';
import { checkEverCached, diagnoseMiss, isMappedOver } from './diagnose';
import { isYoung, runToJoin, seemsStuck } from './join';
import { isClearedByWrite, meetsTagOfWrite } from './writes';

/** Starts a run that has a loader, and returns its answer. Any other is returned itself, for `complete`. */
export function launch(run: Run, seize = run.purpose === 'refresh'): unknown {
  const { call } = run;
  const tier = run.isCached() ? secondTierOf(call.member) : undefined;
  if (tier) return startWith(run, tier.loaderFor(run, seize));
  const failure = run.purpose === 'refresh' ? undefined : recentFailure(call);
  if (failure) return failAgain(run, failure);
  const origin = origins.get(call.member);
  return origin ? startWith(run, { load: () => origin(run, call.args, run) }) : run;
}

export function complete(found: unknown): unknown {
  return found instanceof Run ? finish(invoke(found)) : found;
}

function attemptAgain(stuck: Run, call: Call, purpose: Purpose): unknown {
  const run = new Run(call, purpose);
  const launched = launch(run, true);
  const result =
    purpose === 'background' && launched instanceof Run ? startInBackground(run) : complete(launched);
  const [older, newer] = [stuck.callers(), run.callers()];
  if (older instanceof PromiseAudience && newer instanceof PromiseAudience && !run.hasEnded()) {
    newer.attempts = older.attempts ??= new Attempts();
    for (const each of [stuck, run]) newer.attempts.add(each);
  }
  return result;
}

function refreshInBackground(call: Call): void {
  const pending = runToJoin(call);
  if (pending && seemsStuck(pending)) attemptAgain(pending, call, 'background');
  if (pending || recentFailure(call)) return;
  const launched = launch(new Run(call, 'background'));
  if (launched instanceof Run) startInBackground(launched);
}

function serve(call: Call, entry: Entry, grace: number): unknown {
  const { value, life } = entry;
  const isStale = grace > 0 && Date.now() >= (life?.freshUntil ?? Infinity);
  call.shelf!.touch(entry);
  life?.wasRead?.();
  const result = handOut(call, entry);
  if (isStale) refreshInBackground(call);
  else settings.onHit?.(call as never, value, life?.storedAt ?? -Infinity);
  call.member.meter.count(isStale ? 'stale' : 'hit');
  return result;
}

function share(run: Run, call: Call): unknown {
  const isOld = !isYoung(run);
  if (isOld && seemsStuck(run)) return attemptAgain(run, call, 'call');
  const result = run.join(call, callAgain);
  call.member.meter.count('join');
  if (isOld && Date.now() - run.callers().startedAt >= call.member.options.softTimeout)
    run.callers().offerStale();
  return result;
}

function bypass(call: Call): unknown {
  const outer = currentFrame();
  if (outer) outer.sawBypass = true;
  checkEverCached(call.member, 'transaction');
  return launch(new Run(uncachedCall(call)));
}

/** Clearing a member does not pass outward as a tag does, so whatever is built on this run is marked as outdated. */
function bypassClearedMember(call: Call): unknown {
  const run = new Run(uncachedCall(call));
  run.learn(undefined);
  return launch(run);
}

/** Returns what the call returns, or else the run that `complete` has to start. */
export function answer(call: Call): unknown {
  const { member, shelf, key } = call;
  const aborted = call.signals?.find((signal) => signal.aborted);
  if (aborted && member.kind === 'promise') return NativePromise.reject(aborted.reason);
  if (isBypassed(member)) return bypass(call);
  if (!shelf && member.options.scope === 'request') checkEverCached(member, 'request');
  if (aborted || !shelf) return launch(new Run(uncachedCall(call)));
  if (isBypassing()) {
    if (isClearedByWrite(call)) return bypassClearedMember(call);
    if (meetsTagOfWrite(call)) return launch(new Run(uncachedCall(call)));
  }

  const grace = member.kind === 'value' ? 0 : member.options.staleWhileRevalidate;
  const entry = member.memoizes && readsMemory(member) ? shelf.find(key, grace, call) : undefined;
  // An entry that has taken on tags counts as tagged.
  if (entry) return entry.life?.basis && isInBypassFor(member) ? bypass(call) : serve(call, entry, grace);

  const run = runToJoin(call);
  if (run) return share(run, call);
  noteUse();
  diagnoseMiss(call);
  return launch(new Run(call));
}

/**
 * As `answer`. Returning before the method runs leaves more of the stack to a recursion. The arguments
 * come spread, so that a wrapper need not allocate the list.
 */
export function lookUp(member: Member, self: unknown, ...args: unknown[]): unknown {
  if (!settings.enabled && member.memoizes) return member.method.apply(self, args);
  const isUncached = isBypassed(member) || isMappedOver(member, args);
  return answer((isUncached ? withoutAddress : addressOf)(member, self, args));
}

export function callAgain(call: Call, alone: boolean): unknown {
  if (hasPartitionChanged(call)) throw partitionChanged(call.member);
  return complete(
    alone
      ? answer({ ...uncachedCall(call), recipient: undefined })
      : lookUp(call.member, call.self, ...call.args),
  );
}

// Decides whether a call may share a run that is in progress.
import type { Call } from '../member/address';
import { isPartitioned } from '../member/partition';
import type { Run } from '../run/run';
import { settings } from '../support/settings';
import { clock } from '../validity/clock';

const SLOW_RUN_MS = 30_000;

/** The callers of a promise can wait to learn whether its result suits them. An Observable's get each value at once. */
function mayProveUnsuitable(run: Run): boolean {
  const { member } = run.call;
  if (settings.partition && !isPartitioned(member)) return true;
  const learnsTagsLater = member.options.resultTags ?? (run.frame.inner?.size || run.frame.addsTags);
  return member.memoizes && run.since < clock.invalidatedAt && !!learnsTagsLater;
}

function suits(run: Run): boolean {
  const { member } = run.call;
  if (member.kind === 'observable' && mayProveUnsuitable(run)) return false;
  if (member.obeysTags() && !run.isCurrent()) return false;
  // A @Dedupe on the same method as a tagged @Memoize is part of it, and gives it no run from before an invalidation.
  return (
    member.memoizes ||
    run.since >= clock.invalidatedAt ||
    !member.stackedWith.some((other) => other.hasTags())
  );
}

/** Whether a run is young enough to be joined with no further thought. */
export function isYoung(run: Run): boolean {
  const { timeout, softTimeout } = run.call.member.options;
  return Date.now() - run.callers().startedAt < Math.min(timeout, softTimeout, SLOW_RUN_MS);
}

/** The run that a call may share, if any. A runtime may drop a request's timers, so `timeout` is checked here too. */
export function runToJoin({ member, shelf, key }: Call): Run | undefined {
  const run = shelf!.runAt(key) as Run | undefined;
  if (!run || !suits(run)) return undefined;
  const { timeout } = member.options;
  if (timeout === Infinity || Date.now() - run.callers().startedAt < timeout) return run;
  run.timeOut();
  return undefined;
}

const reportedAsSlow = new WeakSet<Run>();

/** Reports a run that may never settle, and returns whether the call should make an attempt of its own. */
export function seemsStuck(run: Run): boolean {
  const { meter, options, given } = run.call.member;
  const audience = run.callers();
  // An Observable that has emitted is alive, however old.
  if (Date.now() - audience.startedAt < SLOW_RUN_MS || audience.countForStandIn() === undefined) return false;
  const triesAgain = given.ttl !== undefined && options.timeout === Infinity;
  if (!reportedAsSlow.has(run)) {
    reportedAsSlow.add(run);
    const effect = triesAgain ? 'another attempt is started' : 'calls for its key go on waiting';
    meter.report(
      'MEMOKIT_SLOW_RUN',
      `a run has not settled in 30 s, and ${effect}. A shorter \`timeout\` ends such runs.`,
    );
  }
  return triesAgain;
}

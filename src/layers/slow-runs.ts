// A run that may never settle is reported. If its member would expire anyway, a call makes another attempt.
import { complete, completeInBackground } from '../kernel/kernel';
import { cameTooLate, isPrivate, judge } from '../kernel/run';
import type { Call, Outcome, Run, Steps } from '../kernel/steps';
import type { Layer } from '../member/definition';
import { roughTime } from '../support/time';

const SLOW_RUN_MS = 30_000;

/** The call that started one attempt may have another's value only if it could have had that by joining. */
const suits = ({ frame }: Run, { since, call }: Run, isLater: boolean): boolean =>
  !call.avoids?.(frame.tags()) && !(isLater && cameTooLate(call, since, frame.tags()));

/** Runs for one key, of which the later were started because the earlier seemed stuck. A value goes to all that it suits. */
class Attempts {
  /** Oldest first, each with its failure if that waits for a newer attempt. */
  private readonly pending = new Map<Run, Outcome | undefined>();

  add(run: Run): void {
    const next = run.steps;
    attemptsOf.set(run, this);
    this.pending.set(run, undefined);
    run.onEnd(() => this.ended(run));
    run.steps = {
      ...next,
      settle: (_, outcome) => {
        if (!this.pending.has(run)) return next.settle(run, outcome);
        if (outcome.failed && this.newest() !== run) {
          this.pending.set(run, outcome);
          return outcome;
        }
        if (!outcome.failed && !isPrivate(run)) this.shareWithOthers(run, outcome.value);
        return next.settle(run, outcome);
      },
    };
  }

  private newest(): Run | undefined {
    return [...this.pending.keys()].at(-1);
  }

  private shareWithOthers(winner: Run, value: unknown): void {
    const runs = [...this.pending.keys()];
    const others = runs.filter((run, i) => run !== winner && suits(winner, run, i > runs.indexOf(winner)));
    for (const run of others) this.pending.delete(run);
    for (const run of others) {
      // The value is as old as the attempt that found it.
      run.frame.takeOver(winner.frame);
      // With a second tier only what that has accepted may be kept, and the winner sees to it.
      run.steps.settle(run, { ...judge(run, value), isUnkept: !!run.fence });
    }
  }

  private ended(run: Run): void {
    const newest = this.pending.delete(run) && this.newest();
    if (!newest) return;
    const failure = this.pending.get(newest);
    if (failure) newest.steps.settle(newest, failure);
    // Whatever has taken the key from the attempts, such as a refresh, is newer than all of them.
    if (run.gaveUpSlot) this.handBackKey();
  }

  /** The newest of those that are left takes the key, unless that has a run or a value by now, or was deleted. */
  private handBackKey(): void {
    const newest = this.newest();
    if (!newest) return;
    const { call } = newest;
    if (!call.runInProgress() && !call.find(0) && call.member.deletedAt <= newest.since)
      call.storage!.addRun(newest, newest.frame.tags());
  }
}

const attemptsOf = new WeakMap<Run, Attempts>();
const reported = new WeakSet<Run>();

function attemptAgain(next: Steps, call: Call, stuck: Run): unknown {
  call.isRetry = true;
  const found = next.miss(call, undefined);
  const result = call.purpose === 'background' ? completeInBackground(found) : complete(found);
  const run = call.runInProgress();
  if (run && run !== stuck && run.kind === 'promise' && stuck.kind === 'promise') {
    if (!attemptsOf.has(stuck)) new Attempts().add(stuck);
    attemptsOf.get(stuck)!.add(run);
  }
  return result;
}

export const outwaitingSlowRuns: Layer = (next, { given, options, meter }) => {
  const triesAgain = given.ttl !== undefined && options.timeout === Infinity;
  const effect = triesAgain ? 'another attempt is started' : 'calls for its key go on waiting';
  const message = `a run has not settled in 30 s, and ${effect}. A shorter \`timeout\` ends such runs.`;
  return {
    miss(call, run) {
      // An Observable that has emitted is alive, however old.
      if (!run || run.age(roughTime()) < SLOW_RUN_MS || run.sharing?.hasEmitted?.())
        return next.miss(call, run);
      if (!reported.has(run) && reported.add(run)) meter.report('MEMOKIT_SLOW_RUN', message);
      return triesAgain ? attemptAgain(next, call, run) : next.miss(call, run);
    },
    // Wrapping this step tells the kernel that the run may end before its method's promise does.
    started: triesAgain ? (run) => next.started(run) : next.started,
  };
};

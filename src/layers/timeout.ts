// `timeout`: how long a run's callers wait.
import { fail } from '../kernel/run';
import type { Run } from '../kernel/steps';
import type { Layer } from '../member/definition';
import { EPOCH, later } from '../support/time';

/** Calls `action` if the run, which has just started, is still under way after `ms`. */
export function afterRunningFor(run: Run, ms: number, action: () => void): void {
  // The rough time may be too early for a limit.
  run.startedAt = Date.now() - EPOCH;
  const timer = later(action, ms);
  run.onEnd(() => clearTimeout(timer));
}

export const timingOut: Layer = (next, { options: { timeout }, meter }) => {
  if (timeout === Infinity) return undefined;
  function timeOut(run: Run): undefined {
    const error = meter.error('MEMOKIT_TIMEOUT', `no result within its \`timeout\` of ${timeout} ms.`);
    fail(run, error);
    run.controller?.abort(error);
  }
  return {
    // A runtime may drop a request's timers, so the time is checked at a join too.
    miss: (call, run) => next.miss(call, run && run.age(Date.now()) >= timeout ? timeOut(run) : run),
    started(run) {
      next.started(run);
      afterRunningFor(run, timeout, () => timeOut(run));
    },
  };
};

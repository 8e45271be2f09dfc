// `timeout`: how long a run's callers wait.
import { fail } from '../kernel/run';
import type { Run } from '../kernel/steps';
import type { Layer } from '../member/definition';
import { MemokitError } from '../support/errors';
import { later } from '../support/time';

export const timingOut: Layer = (next, { options: { timeout }, meter }) => {
  function timeOut(run: Run): undefined {
    const error = new MemokitError(
      'MEMOKIT_TIMEOUT',
      `${meter.name}: no result within its \`timeout\` of ${timeout} ms.`,
    );
    fail(run, error);
    run.controller?.abort(error);
  }
  return (
    timeout !== Infinity && {
      // A runtime may drop a request's timers, so the time is checked at a join too.
      miss: (call, run) => next.miss(call, run && run.age(Date.now()) >= timeout ? timeOut(run) : run),
      started(run) {
        const timer = later(() => timeOut(run), timeout);
        run.onEnd(() => clearTimeout(timer));
        next.started(run);
        // The rough time may be too early for a limit.
        run.startedAt = Date.now();
      },
    }
  );
};

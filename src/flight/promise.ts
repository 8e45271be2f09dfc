import { clock } from '../cache/clock';
import { onAbort } from './abort';
import { copyOf } from './callbacks';
import { remoteFor } from './policy';
import type { Join, Run } from './run';

/** What a caller does with the shared value: nothing, unless it needs a copy or may have come too late for it. */
function receiver(run: Run, again: (() => unknown) | undefined): ((value: unknown) => unknown) | undefined {
  const ticket = ++run.callers;
  if (!run.watching && !run.policy.options.clone) return undefined;
  const joinedAt = clock.now;
  const needsProof = remoteFor(run.policy)?.needsProof(run);
  return (value) =>
    again && (joinedAt > run.validThrough || (needsProof && ticket > run.remote!.proven))
      ? again()
      : copyOf(run.policy, value, run.cache, run.key);
}

function abortable(run: Run, promise: Promise<unknown>, signals: AbortSignal[]): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const stop = onAbort(signals, (reason) => {
      reject(reason);
      if (--run.waiting === 0) run.abandon(reason);
    });
    promise.finally(stop).then(resolve, reject);
  });
}

/**
 * The cache is updated before any caller goes on, so a retry from a `catch` starts afresh. Each caller
 * gets a promise of its own: with a shared one, any caller's `catch` would hide the others' unhandled rejections.
 */
export function sharePromise(run: Run, thenable: unknown): Join {
  let source = Promise.resolve(thenable);
  if (run.policy.options.timeout !== Infinity) {
    source = Promise.race([source, new Promise((_, reject) => run.startTimeout(reject))]);
  }
  const outcome: Promise<unknown> = source.then(
    (value) => {
      run.succeed([value], outcome);
      return value;
    },
    (error: unknown) => {
      const stale = run.fail(error);
      if (!stale) throw error;
      return stale.value;
    },
  );
  return (signals, again) => {
    run.waiting++;
    const promise = outcome.then(receiver(run, again));
    return signals ? abortable(run, promise, signals) : promise;
  };
}

// Starts a run, and gives its first caller an answer of the kind that the method returned.
import type { Entry } from '../cache/entry';
import { isBypassingAll } from '../context/bypass';
import { currentFrame } from '../context/context';
import { stopAllWaits } from '../context/waits';
import type { Call } from '../member/address';
import { copyFor, noteSharedStream, readOnceIn } from '../member/copies';
import { NativePromise, thenInContext } from '../support/promise';
import { type Observable, resultKind } from '../support/result-kinds';
import { ignore } from '../support/values';
import { invoke, type Outcome } from './invoke';
import type { Loader } from './loader';
import { ObservableAudience } from './observable';
import { PromiseAudience } from './promise';
import type { Run } from './run';
import { passOnEntry, passOnRun } from './ticket';

/** What one caller gets for an entry. */
export function handOut(call: Call, entry: Entry): unknown {
  const { member } = call;
  const { result, value, life } = entry;
  const once = life?.guard && readOnceIn(member, value);
  passOnEntry(entry);
  if (once === 'stream') noteSharedStream(member);
  if (!member.options.clone && once !== 'response') return result;
  if (Object.is(result, value)) return copyFor(call, value, once);
  return resultKind(result) === 'promise' ? NativePromise.resolve(copyFor(call, value, once)) : result;
}

function passOnAndClose(run: Run): void {
  const { frame } = run;
  const hasNews = frame.basis() ?? frame.watch() ?? (frame.sawPartition || frame.sawBypass);
  const outer = hasNews && run.purpose !== 'background' ? currentFrame() : undefined;
  if (outer) passOnRun(run, outer);
  if (outer && frame.sawBypass && isBypassingAll()) outer.sawBypass = true;
  stopAllWaits(frame);
  frame.close();
}

/** An error can be one tenant's as much as a value can. */
export function failFromMethod(run: Run, error: unknown): Entry | undefined {
  run.holdsPartition();
  return run.fail(error);
}

function finishSynchronously({ run, kind, result }: Outcome): unknown {
  const { call } = run;
  const standIn = kind === 'thrown' ? failFromMethod(run, result) : void run.succeed(result);
  passOnAndClose(run);
  if (standIn) return handOut(call, standIn);
  if (kind === 'thrown') throw result;
  return call.member.memoizes ? copyFor(call, result, run.readOnce()) : result;
}

/** Settles the run as the promise does. */
function settleFrom(run: Run, promise: unknown): void {
  void thenInContext(
    promise as Promise<unknown>,
    (value) => run.succeed(value),
    (error) => void failFromMethod(run, error),
  );
}

function sharePromise(run: Run, loader?: Loader): unknown {
  const audience = new PromiseAudience(run);
  run.share(audience, loader);
  audience.startClock();
  return run.purpose === 'background' ? undefined : run.join(run.call);
}

/** Takes over what the method did, and returns or throws what the first caller gets. */
export function finish(outcome: Outcome): unknown {
  const { run, kind, result } = outcome;
  if (kind === 'observable') {
    run.share(new ObservableAudience(run, result as Observable));
    return run.join(run.purpose === 'background' ? { ...run.call, signals: undefined } : run.call);
  }
  if (kind !== 'promise') return finishSynchronously(outcome);
  settleFrom(run, result);
  return sharePromise(run);
}

/** Starts a run that gets its outcome from `loader`. */
export function startWith(run: Run, loader: Loader): unknown {
  const promise = sharePromise(run, loader);
  loader.load();
  return promise;
}

/** Ends a run at once with the error of an earlier one, in the form in which the member gives errors. */
export function failAgain(run: Run, failure: Entry): unknown {
  const { kind, Observable } = run.call.member;
  const error = failure.value;
  run.frame.takeOn(failure.life!.basis);
  if (kind === 'promise') return startWith(run, { load: () => run.fail(error) });
  if (kind !== 'observable') return finish({ run, kind: 'thrown', result: error });
  return finish({ run, kind, result: new Observable!((subscriber) => subscriber.error(error)) });
}

/** Starts a run that nobody waits for. It reports its own failure. */
export function startInBackground(run: Run): void {
  try {
    const outcome = invoke(run);
    const result = finish(outcome);
    if (outcome.kind === 'observable') (result as Observable).subscribe({ error: ignore });
  } catch {
    // The run has reported it.
  }
}

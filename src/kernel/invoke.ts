// Calls the method of a run, so that the cached calls inside it can find the run's frame.
import { enclosingBypass } from '../context/bypass';
import { callWithin, type Context, inFrame, needStorage, switchContext } from '../context/context';
import type { Wait } from '../context/frame';
import { doChoresIfOutermost, stack } from '../context/stack';
import { ANYTHING } from '../dependencies/clock';
import { TagSet } from '../dependencies/tag-set';
import { replaceSignals } from '../keys/signals';
import { observers } from '../observe/meter';
import { NativePromise } from '../support/async';
import type { ResultKind } from '../support/result-kinds';
import { settings } from '../support/shared';
import type { Method } from '../support/values';
import type { Member, Run } from './steps';

/** What the method of a run did. */
export interface Returned {
  readonly run: Run;
  readonly kind: ResultKind | 'thrown';
  readonly result: unknown;
}

/** A recursion that is this deep before any call has returned is taken to be synchronous, which saves stack. */
const DEEPEST_GUESS = 100;

/** Whether the method is expected to return a plain value, so that it needs no asynchronous context. */
export function seemsSynchronous({ kind }: Member): boolean {
  return kind === 'value' || (kind === undefined && stack.depth > DEEPEST_GUESS);
}

/** Counts the miss, and returns the arguments for the method, with the run's own signal in place of the caller's. */
export function argumentsFor(run: Run): unknown[] {
  const { member, missReason, purpose, args } = run.call;
  if (purpose === 'call') member.meter.countMiss(missReason);
  run.stopTiming = observers.timeRun?.(member.meter);
  return run.controller ? replaceSignals(args, run.controller.signal) : args;
}

/** For a run whose work goes on outside its frame, where its calls go unseen. Any invalidation may concern it. */
export function assumeAnyTag({ frame, since }: Run): void {
  frame.takeOn(new TagSet([ANYTHING], since));
}

/** For a method that has left the call stack. */
export function conclude(run: Run, result: unknown, isThrown: boolean): Returned {
  const { member } = run.call;
  const kind = isThrown ? 'thrown' : run.steps.returned(run, result);
  if (kind === 'value') member.kind ??= kind;
  else if (kind !== 'thrown') {
    member.kind = kind;
    if (needStorage() && !run.usesContext && kind === 'promise') {
      assumeAnyTag(run);
      if (settings.partition) run.frame.sawPartition = true;
    }
  }
  doChoresIfOutermost();
  // A thenable, such as a query builder, starts its work in `then`, and that belongs to the run too.
  if (kind === 'promise' && !(result instanceof NativePromise))
    result = inFrame(run.frame, () => NativePromise.resolve(result));
  return { run, kind, result };
}

/** A call of a method that is on the stack, with all that has to be put back when it returns. */
class Invocation {
  result: unknown = undefined;
  isThrown = false;
  readonly args: unknown[];
  readonly method: Method;
  private readonly depth = stack.depth;
  private readonly outerContext: Context | undefined | false;

  constructor(readonly run: Run) {
    const { member, self } = run.call;
    this.args = argumentsFor(run);
    const context = seemsSynchronous(member) ? undefined : { frame: run.frame, bypass: enclosingBypass() };
    this.outerContext = context !== undefined && switchContext(context);
    const needsWrapper = context && this.outerContext === false;
    this.method = needsWrapper ? callWithin.bind(undefined, context, member.method, self) : member.method;
    run.usesContext = context !== undefined;
    run.below = stack.top;
    stack.top = run;
    stack.depth++;
    run.frame.owner = this;
  }

  /** Until its method has returned, a run has no list of callers. */
  get callers(): Wait[] {
    const { below } = this.run;
    const outer = below?.usesContext === false ? below.frame : (this.outerContext || undefined)?.frame;
    return [{ outer, isWaiting: true, serial: 0 }];
  }

  leave(): Returned {
    const { run } = this;
    stack.top = run.below;
    stack.depth = this.depth;
    run.below = undefined;
    run.frame.owner = run.isFiled ? run : undefined;
    if (this.outerContext !== false) switchContext(this.outerContext);
    return conclude(run, this.result, this.isThrown);
  }
}

/** A recursion pays for this stack frame at each level, so all that can be done elsewhere is. */
export function invoke(run: Run): Returned {
  const invocation = new Invocation(run);
  try {
    invocation.result = invocation.method.apply(run.call.self, invocation.args);
  } catch (error) {
    invocation.result = error;
    invocation.isThrown = true;
  }
  return invocation.leave();
}

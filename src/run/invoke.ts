// Calls the method of a run, so that the cached calls inside it can find the run's frame.
import {
  type Context,
  currentBypass,
  currentFrame,
  needStorage,
  storage,
  switchContext,
  within,
} from '../context/context';
import { doChoresIfOutermost, stack } from '../context/stack';
import { startWaiting } from '../context/waits';
import { isInBypassFor, isInsideWrite } from '../member/bypass';
import type { Member } from '../member/member';
import { NativePromise } from '../support/promise';
import { isPromise, type ResultKind, resultKind } from '../support/result-kinds';
import { settings } from '../support/settings';
import type { Method } from '../support/values';
import { ANYTHING } from '../validity/clock';
import type { Run } from './run';

/** What the method of a run did. */
export interface Outcome {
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

function contextFor({ call, frame, purpose }: Run): Context | undefined {
  if (seemsSynchronous(call.member)) return undefined;
  const outer = purpose === 'background' ? undefined : currentFrame();
  if (outer) startWaiting(outer, frame);
  return { frame, bypass: currentBypass() };
}

/** The rest of a method that was expected to be synchronous runs outside its frame, where its calls go unseen. */
function assumeTheWorst(run: Run): void {
  if (run.call.member.options.follow) run.learn([ANYTHING]);
  if (settings.partition && !run.call.member.options.raw) run.frame.sawPartition = true;
}

/** Classifies what the method returned, and tells the run. */
export function conclude(run: Run, result: unknown, thrown: boolean, hadContext: boolean): Outcome {
  const { member } = run.call;
  const kind = thrown ? 'thrown' : member.options.raw ? 'value' : resultKind(result);
  const isAsync = kind === 'promise' || kind === 'observable';
  if (kind === 'value') member.kind ??= kind;
  if (isAsync) {
    member.kind = kind;
    if (needStorage() && !hadContext && kind === 'promise') assumeTheWorst(run);
  }
  // Nothing tells when a raw promise's work ends, so the calls in it go unseen too.
  const isRawPromise = member.options.raw && kind === 'value' && isPromise(result);
  if (isRawPromise && needStorage()) assumeTheWorst(run);
  const isBypassed = (isAsync || run.frame.sawBypass) && isInBypassFor(member);
  run.returned(!isBypassed && !(kind === 'observable' && isInsideWrite(member)));
  doChoresIfOutermost();
  // A thenable, such as a query builder, starts its work in `then`, and that belongs to the run too.
  if (kind === 'promise' && !(result instanceof NativePromise))
    result = within({ frame: run.frame, bypass: currentBypass() }, () => NativePromise.resolve(result));
  return { run, kind, result };
}

/** A call of a method that is on the stack, with all that has to be put back when it returns. */
class Invocation {
  result: unknown = undefined;
  thrown = false;
  readonly args: unknown[];
  readonly method: Method;
  private readonly outerFrame: typeof stack.frame;
  private readonly depth = stack.depth;
  private readonly context: Context | undefined;
  private readonly outerContext: Context | undefined | false;

  constructor(
    readonly run: Run,
    args: unknown[],
  ) {
    const { method } = run.call.member;
    this.args = run.begin(args);
    const context = (this.context = contextFor(run));
    this.outerContext = context !== undefined && switchContext(context);
    this.method = context && this.outerContext === false ? runningWithin(context, method) : method;
    this.outerFrame = stack.frame;
    stack.frame = context ? null : run.frame;
    stack.depth++;
  }

  leave(): Outcome {
    stack.frame = this.outerFrame;
    stack.depth = this.depth;
    if (this.outerContext !== false) switchContext(this.outerContext);
    return conclude(this.run, this.result, this.thrown, this.context !== undefined);
  }
}

function runningWithin(context: Context, method: Method): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    return storage().run(context, Reflect.apply, method, this, args);
  };
}

/** A recursion pays for this stack frame at each level, so all that can be done elsewhere is. */
export function invoke(run: Run, args?: unknown[]): Outcome {
  const invocation = new Invocation(run, args ?? run.call.args);
  try {
    invocation.result = invocation.method.apply(run.call.self, invocation.args);
  } catch (error) {
    invocation.result = error;
    invocation.thrown = true;
  }
  return invocation.leave();
}

// The callers of a run whose result is a promise. Each gets a promise of its own: with a shared one, any
// caller's `catch` would hide the others' unhandled rejections.
import { currentFrame } from '../context/context';
import type { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import { partitionIn } from '../keys/pattern';
import { onAbort } from '../keys/signals';
import type { Entry } from '../storage/entry';
import { NativePromise, thenInContext } from '../support/async';
import { MemokitError } from '../support/errors';
import { settings } from '../support/shared';
import { readOnceKind } from '../values/read-once';
import { copyFor, readOnceOf } from './results';
import {
  abandon,
  dismiss,
  enlist,
  failInContext,
  guardAgainstCycle,
  isPrivate,
  judge,
  passOn,
  settle,
  started,
  succeed,
  wasOutdatedAt,
} from './run';
import type { Again, Call, Caller, Outcome, Recipient, Run } from './steps';

/** A promise holds on to its callbacks, so past this many waiting calls the plain ones do share one. */
const MOST_APART = 10_000;

/** What a joiner's promise resolves to when it must call again. Nothing else can be these objects. */
const CALL_AGAIN = {};
const RUN_ALONE = {};

class PromiseCaller implements Caller {
  isWaiting = true;
  count = 1;
  order = 0;
  joinedAt = clock.now;
  onLeave: (() => void) | undefined = undefined;
  readonly takesStandIn: boolean;
  readonly promise: Promise<unknown> | undefined;
  private recipient!: Recipient;

  constructor(
    private readonly run: Run,
    public call: Call,
    private readonly isJoiner: boolean,
    readonly outer: Frame | undefined,
  ) {
    this.takesStandIn = isJoiner || call.purpose === 'call';
    if (!isJoiner && call.recipient) this.recipient = call.recipient;
    else this.promise = new NativePromise((succeed, fail) => (this.recipient = { succeed, fail }));
    enlist(run, this);
    if (isJoiner && outer)
      this.onLeave = guardAgainstCycle(
        run,
        this,
        () => dismiss(run, this) && this.recipient.succeed(RUN_ALONE),
      );
    if (call.signals) this.listenTo(call.signals);
  }

  receive(outcome: Outcome): void {
    const { run, call, recipient } = this;
    const standIn = this.takesStandIn ? outcome.standIn : undefined;
    const refusal = this.isJoiner && this.refusal(standIn);
    if (refusal) return void recipient.succeed(refusal);
    passOn(run, this.outer, standIn);
    if (standIn) recipient.succeed(copyFor(call, standIn.value, readOnceOf(standIn)));
    else if (outcome.isThrown) recipient.fail(outcome.value);
    else {
      // A Response that is not kept goes to its last caller itself, since an unread one would buffer the whole body.
      const takesOriginal = run.waiting === 0 && !call.member.memoizes;
      recipient.succeed(copyFor(call, outcome.value, takesOriginal ? undefined : run.readOnce));
    }
  }

  /** A joiner learns only with the outcome whether that is good for it. */
  private refusal(standIn: Entry | undefined): object | undefined {
    const { run, call } = this;
    if (isPrivate(run) || call.avoids?.(run.frame.tags()) || call.avoids?.(standIn?.lifetime?.tags))
      return RUN_ALONE;
    return wasOutdatedAt(run, this.joinedAt) || call.isVouchedFor?.() === false ? CALL_AGAIN : undefined;
  }

  private listenTo(signals: AbortSignal[]): void {
    const { run, onLeave } = this;
    const stopListening = onAbort(signals, (reason) => {
      if (!dismiss(run, this)) return;
      passOn(run, this.outer);
      this.recipient.fail(reason);
      if (run.waiting === 0 && !run.isUnattended) abandon(run, reason);
    });
    this.onLeave = () => (stopListening(), onLeave?.());
  }
}

/** Lets calls join one run. */
export class Joining {
  /** Joiners that are inside no run and have no demands of their own are one caller on the list. */
  private plain: PromiseCaller | undefined = undefined;
  private crowd: Promise<unknown> | undefined = undefined;

  constructor(private readonly run: Run) {}

  join(call: Call, again: Again): unknown {
    const { run } = this;
    const outer = currentFrame();
    const isPlain = !outer && !call.signals && !call.avoids && !call.steps.copy;
    // One of a crowd may have to call again for all, so they must be of one tenant.
    const isCrowded =
      isPlain && run.waiting >= MOST_APART && (!settings.partition || partitionIn(call.key) !== undefined);
    let caller = isPlain ? this.plain : undefined;
    if (caller?.isWaiting && (isCrowded || (caller.joinedAt === clock.now && !call.isVouchedFor))) {
      // What is recent enough for the last of them is so for all.
      caller.joinedAt = clock.now;
      caller.call = call;
      run.waiting++;
      if (isCrowded && this.crowd) return (caller.count++, this.crowd);
      caller.count++;
    } else {
      caller = new PromiseCaller(run, call, true, outer);
      if (isPlain) [this.plain, this.crowd] = [caller, undefined];
    }
    const promise = ownPromise(run, caller, call, again);
    run.onWait?.();
    return isCrowded ? (this.crowd = promise.then((value) => forCrowd(run, value))) : promise;
  }
}

/** A new call needs the context of this caller: its tenant, its request, its run. */
function ownPromise(run: Run, caller: PromiseCaller, call: Call, again: Again): Promise<unknown> {
  return thenInContext(caller.promise!, (value) => {
    if (value === CALL_AGAIN || value === RUN_ALONE) return again(call, value === RUN_ALONE);
    return --caller.count > 0 && readOnceKind(value) === 'response' && run.readOnce
      ? copyFor(call, value, 'response')
      : value;
  });
}

function forCrowd({ call, readOnce }: Run, value: unknown): unknown {
  if (!readOnce || readOnce === 'stream') return value;
  throw new MemokitError(
    'MEMOKIT_READ_ONCE',
    `${call.member.meter.name}: over 10,000 calls waited for a result that can be read only once. Return plain data.`,
  );
}

function file(run: Run): void {
  run.frame.becomeAsynchronous();
  run.file('promise');
  run.steps.started(run);
}

/** Files the run, and returns what its first caller gets. `outer` is the frame that this caller is inside. */
export function sharePromise(run: Run, outer: Frame | undefined): unknown {
  const { call } = run;
  file(run);
  if (call.purpose === 'background') return undefined;
  return new PromiseCaller(run, call, false, outer).promise ?? call.recipient;
}

/** The same for a run that settles as `promise` does. */
export function awaitPromise(run: Run, promise: Promise<unknown>): unknown {
  const { call, steps } = run;
  const outer = currentFrame();
  if (outer || call.signals || steps.started !== started || steps.settle !== settle) {
    void thenInContext(
      promise,
      (value) => succeed(run, value),
      (error) => failInContext(run, error),
    );
    return sharePromise(run, outer);
  }
  // Nothing can answer the first caller early or otherwise, so it needs no place on the list.
  file(run);
  run.waiting++;
  return thenInContext(
    promise,
    (value) =>
      copyFor(call, settle(run, judge(run, value)).value, call.member.memoizes ? run.readOnce : undefined),
    (error) => {
      failInContext(run, error);
      throw error;
    },
  );
}

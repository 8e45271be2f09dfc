// The callers of a run whose result is a promise. Each gets a promise of its own: with a shared one, any
// caller's `catch` would hide the others' unhandled rejections.
import { currentFrame } from '../context/context';
import type { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import { partitionIn } from '../keys/pattern';
import { onAbort } from '../keys/signals';
import type { Entry } from '../storage/entry';
import { NativePromise, thenInContext } from '../support/async';
import { settings } from '../support/shared';
import { readOnceKind } from '../values/read-once';
import { copyFor, readOnceOf } from './results';
import {
  abandon,
  cameTooLate,
  dismiss,
  enlist,
  fail,
  failInContext,
  isPrivate,
  judge,
  passOn,
  settle,
  started,
} from './run';
import type { Again, Call, Caller, Deliver, Loader, Outcome, Recipient, Run, Steps } from './steps';

/** A promise holds on to its callbacks, so past this many waiting calls the plain ones do share one. */
const MOST_APART = 10_000;

/** What a joiner's promise resolves to when it must call again. Nothing else can be these objects. */
const CALL_AGAIN = {};
const RUN_ALONE = {};

class PromiseCaller implements Caller {
  isWaiting = true;
  count = 1;
  serial = 0;
  joinedAt = clock.now;
  onLeave: (() => void) | undefined = undefined;
  readonly takesStandIn: boolean = this.isJoiner || this.call.purpose === 'call';
  readonly promise: Promise<unknown> | undefined;
  private recipient!: Recipient;

  constructor(
    private readonly run: Run,
    private call: Call,
    private readonly isJoiner: boolean,
    readonly outer: Frame | undefined,
  ) {
    if (!isJoiner && call.recipient) this.recipient = call.recipient;
    else this.promise = new NativePromise((succeed, fail) => (this.recipient = { succeed, fail }));
    enlist(run, this, isJoiner);
    if (call.signals) this.listenTo(call.signals);
  }

  /** Lets it stand for one more call. An outcome that is recent enough for the last of them is so for all. */
  add(call: Call): void {
    this.call = call;
    this.joinedAt = clock.now;
    this.count++;
    this.run.waiting++;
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

  doubtsStandIn(): boolean {
    return this.isJoiner && this.call.isVouchedFor?.(true, this.run.frame.tags()) === false;
  }

  breakOut(): void {
    if (dismiss(this.run, this)) this.recipient.succeed(RUN_ALONE);
  }

  /** A joiner learns only with the outcome whether that is good for it. */
  private refusal(standIn: Entry | undefined): object | undefined {
    const { run, call } = this;
    if (isPrivate(run) || call.avoids?.(run.frame.tags()) || call.avoids?.(standIn?.lifetime?.tags))
      return RUN_ALONE;
    return cameTooLate(call, this.joinedAt, run.frame.tags(), !!standIn) ? CALL_AGAIN : undefined;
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
    if (caller?.isWaiting && (isCrowded || (caller.joinedAt === clock.now && !call.isVouchedFor)))
      caller.add(call);
    else {
      caller = new PromiseCaller(run, call, true, outer);
      if (isPlain) [this.plain, this.crowd] = [caller, undefined];
    }
    // It calls again for those who come later too, so the time at which it was made does not count.
    if (isCrowded)
      this.crowd ??= ownPromise(caller, call.with({ madeAt: undefined }), again).then((value) =>
        forCrowd(call, value),
      );
    const promise = isCrowded ? this.crowd : ownPromise(caller, call, again);
    run.onWait?.();
    return promise;
  }
}

/** A new call needs the context of this caller: its tenant, its request, its run. */
function ownPromise(caller: PromiseCaller, call: Call, again: Again): Promise<unknown> {
  return thenInContext(caller.promise!, (value) => {
    if (value === CALL_AGAIN || value === RUN_ALONE) return again(call, value === RUN_ALONE);
    // The calls of one caller on the list get one Response, so all but the last take a copy.
    return --caller.count > 0 ? copyFor(call, value, readOnceKind(value)) : value;
  });
}

function forCrowd({ member }: Call, value: unknown): unknown {
  const readOnce = readOnceKind(value);
  if (!readOnce || readOnce === 'stream') return value;
  const message = 'over 10,000 calls waited for a result that can be read only once. Return plain data.';
  throw member.meter.error('MEMOKIT_READ_ONCE', message);
}

/** Whether nothing but the method can end a run. Its first caller then needs no place on the list, unless it has a signal. */
export function onlyMethodSettles(steps: Steps): boolean {
  return steps.started === started && steps.settle === settle;
}

function succeed(run: Run, value: unknown): void {
  if (!run.hasEnded) run.steps.settle(run, judge(run, value));
}

/** Settles a run whose first caller is on no list, and returns what that caller gets. */
export function settleForFirst(run: Run, value: unknown): unknown {
  const { call } = run;
  return copyFor(call, settle(run, judge(run, value)).value, call.member.memoizes ? run.readOnce : undefined);
}

export function failForFirst(run: Run, error: unknown): never {
  failInContext(run, error);
  throw error;
}

const mayGoUnlisted = ({ call, steps }: Run, outer?: Frame): boolean =>
  !outer && !call.signals && onlyMethodSettles(steps);

function file(run: Run, isFirstUnlisted: boolean): void {
  if (isFirstUnlisted) run.waiting++;
  run.frame.becomeAsynchronous();
  run.file('promise');
  run.steps.started(run);
}

function enlistFirst(run: Run, outer: Frame | undefined): unknown {
  if (run.call.purpose === 'background') return undefined;
  return new PromiseCaller(run, run.call, false, outer).promise ?? run.call.recipient;
}

/** For a run that settles as `promise` does. Returns what its first caller gets. */
export function awaitPromise(run: Run, promise: Promise<unknown>): unknown {
  const outer = currentFrame();
  const isUnlisted = mayGoUnlisted(run, outer);
  file(run, isUnlisted);
  if (isUnlisted) return thenInContext(promise, settleForFirst.bind(null, run), failForFirst.bind(null, run));
  void thenInContext(promise, succeed.bind(null, run), failInContext.bind(null, run));
  return enlistFirst(run, outer);
}

const toListed: Deliver = (run, found, isError) => (isError ? fail : succeed)(run, found);

const toUnlisted: Deliver = (run, found, isError) => {
  if (!isError) return run.call.recipient!.succeed(settleForFirst(run, found));
  fail(run, found);
  run.call.recipient!.fail(found);
};

/** The same for a run that gets its outcome from `loader`. */
export function startWith(run: Run, loader: Loader): unknown {
  const outer = currentFrame();
  const first = mayGoUnlisted(run, outer) ? run.call.recipient : undefined;
  run.loader = loader;
  file(run, first !== undefined);
  const result = first ?? enlistFirst(run, outer);
  loader.load(run, first ? toUnlisted : toListed);
  return result;
}

// The callers of a run whose result is an rxjs Observable: one subscription to it is recorded and replayed.
import { currentBypass, currentFrame, inFrame, within } from '../context/context';
import type { Frame } from '../context/frame';
import { ANYTHING, clock } from '../dependencies/clock';
import { TagSet } from '../dependencies/tag-set';
import { partitionIn } from '../keys/pattern';
import { onAbort } from '../keys/signals';
import { guarded } from '../observe/reports';
import type { Entry, Lifetime } from '../storage/entry';
import { captureContext, type InContext, NativePromise } from '../support/async';
import type { Observable, Subscriber, Subscription } from '../support/result-kinds';
import { baseClassOf, recordings, withInputsOf } from '../support/result-kinds';
import { later, type Timer } from '../support/time';
import { ignore } from '../support/values';
import { copyFor } from './results';
import { abandon, cameTooLate, dismiss, enlist, fail, hasMoved, passOn, throwIfMoved } from './run';
import type { Again, Call, Caller, Member, Outcome, Run, Steps } from './steps';

/** Past this many values a source counts as endless: it is no longer recorded, joined or kept. */
const MOST_REPLAYED = 10_000;
/** A run that nobody subscribes to would otherwise stay for ever. */
const WAIT_FOR_SUBSCRIBER_MS = 1000;

/** What hits return. It is made apart from the run, so that it holds on to neither that nor its arguments. */
export function replayOf({ Observable }: Member, { copy }: Steps, values: unknown[]): Observable {
  const replay = new Observable!((subscriber) => {
    for (const value of values) if (!subscriber.closed) subscriber.next(copy ? copy(value) : value);
    subscriber.complete();
  });
  recordings.set(replay, values);
  return replay;
}

/** A synchronous run has its frame on the stack alone, so memokit's own context is entered apart from the others. */
function subscribersContext(): InContext {
  const inAsyncContext = captureContext();
  const context = { frame: currentFrame(), bypass: currentBypass() };
  return (action, ifRefused) => inAsyncContext(() => within(context, action), ifRefused);
}

/** A call that joined a run, and learns only later whether that suits it. */
interface Joined {
  isTooLateFor(tags: TagSet | undefined): boolean;
  again(alone: boolean): Observable;
}

function joining(call: Call, again: Again): Joined {
  const joinedAt = clock.now;
  return {
    isTooLateFor: (tags) => cameTooLate(call, joinedAt, tags),
    again: (alone) => again(call, alone) as Observable,
  };
}

function callUndecorated(call: Call): Observable {
  throwIfMoved(call);
  return call.member.method.apply(call.self, call.args) as Observable;
}

/**
 * Gives what a call subscribes to when it cannot share the run's subscription. That is the run's source, unless
 * it may hold data from before an invalidation, as `from(promise)` can, or has a signal that the run aborts.
 */
function ownSourceFor(call: Call, run: Run, source: Observable, joined?: Joined): () => Observable {
  if (!run.controller && !joined?.isTooLateFor(TagSet.unknown(run.frame.since))) return () => source;
  const inCallersContext = captureContext();
  let own: Observable | undefined;
  return () => (own ??= inCallersContext(() => callUndecorated(call)));
}

/** A subscriber, with the context that its callbacks must run in. They would otherwise run in the source's. */
class Listener implements Caller {
  isWaiting = true;
  serial = 0;
  readonly count = 1;
  onLeave: (() => void) | undefined = undefined;
  readonly inContext = subscribersContext();
  readonly takesStandIn: boolean = this.joined !== undefined || this.run.call.purpose === 'call';
  readonly outer: Frame | undefined = currentFrame() ?? this.callersFrame;

  /** `callersFrame` is of the run that made the call, which may be another than the one that subscribes. */
  constructor(
    private readonly run: Run,
    readonly subscriber: Subscriber,
    private readonly callersFrame: Frame | undefined,
    readonly joined: Joined | undefined,
    readonly ownSource: () => Observable,
  ) {}

  receive({ value, isThrown, standIn }: Outcome): void {
    const { subscriber } = this;
    if (standIn && this.takesStandIn)
      this.tell(() => (standIn.result as Observable).subscribe(subscriber), standIn);
    else this.tell(() => (isThrown ? subscriber.error(value) : subscriber.complete()));
  }

  tell(action: () => void, standIn?: Entry): void {
    this.passOn(undefined, standIn);
    this.inContext(action);
  }

  /** Gives the runs around it what this one is built from, and further dependencies that its frame does not have. */
  passOn(further: Partial<Pick<Lifetime, 'tags' | 'others'>> | undefined, standIn?: Entry): void {
    for (const frame of [this.outer, this.callersFrame]) {
      passOn(this.run, frame, standIn);
      frame?.takeOn(further?.tags, further?.others);
    }
  }

  /** Whether the run is abandoned is judged a microtask later, since firstValueFrom leaves just before completion. */
  leave(): void {
    const { run } = this;
    const isWanted = (): unknown => run.waiting || (run.isUnattended && run.storage);
    if (dismiss(run, this)) void NativePromise.resolve().then(() => isWanted() || abandon(run));
  }

  /** Goes on with another Observable. */
  redirect(other: () => Observable): void {
    this.leave();
    const fail = (error: unknown): void => this.subscriber.error(error);
    this.inContext(() => guarded(() => other().subscribe(this.subscriber), fail));
  }

  breakOut(): void {
    this.redirect(() => this.joined!.again(true));
  }
}

class Recording {
  /** Undefined once a newcomer cannot be given the whole sequence, and so subscribes for itself. */
  private values: unknown[] | undefined = [];
  /** What the values were built from, once the source has completed. */
  private final: Pick<Lifetime, 'tags' | 'others'> | undefined = undefined;
  /** The first value that stands for a failure. */
  private failure: Outcome | undefined = undefined;
  private upstream: Subscription | undefined = undefined;
  private readonly unsubscribed: Timer;
  /** Such a run serves one subscription. One that loses its slot later may have joiners, who still share it. */
  private readonly isUncached: boolean = !this.run.storage;

  constructor(
    private readonly run: Run,
    private readonly source: Observable,
  ) {
    run.call.member.Observable = baseClassOf(source);
    this.unsubscribed = later(() => run.giveUpSlot(), WAIT_FOR_SUBSCRIBER_MS);
    run.onEnd(() => this.final ?? this.disconnect());
  }

  hasEmitted(): boolean {
    return this.values?.length !== 0;
  }

  join(call: Call, again?: Again): Observable {
    const { run, source } = this;
    const callersFrame = currentFrame();
    const joined = again && joining(call, again);
    const ownSource = ownSourceFor(call, run, source, joined);
    // The caller's run may hand the Observable on without subscribing to it.
    passOn(run, callersFrame);
    const shared = new call.member.Observable!((subscriber) => {
      if (call.signals && call.purpose !== 'background') {
        const inContext = subscribersContext();
        subscriber.add(onAbort(call.signals, (reason) => inContext(() => subscriber.error(reason))));
      }
      if (subscriber.closed) return undefined;
      return this.subscribe(call, new Listener(run, subscriber, callersFrame, joined, ownSource));
    });
    return withInputsOf(source, shared);
  }

  private subscribe(call: Call, listener: Listener): Subscription | undefined {
    const { run, final } = this;
    const { subscriber, joined } = listener;
    const isApart = this.subscribesApart(call);
    if (isApart || !this.values || (run.hasEnded && !final)) {
      // The tags of these values go unseen, and the values may be as old as the run.
      const tags = isApart ? TagSet.unknown(run.frame.since) : new TagSet([ANYTHING], run.frame.since);
      listener.passOn({ tags });
      return listener.ownSource().subscribe(subscriber);
    }
    // Between the call and its subscription the run may have taken on a tag that was invalidated before both.
    if (joined?.isTooLateFor(final?.tags ?? run.frame.tags()))
      return joined.again(false).subscribe(subscriber);
    // It may leave during the replay, as firstValueFrom does, and hear nothing more of the run.
    listener.passOn(final);
    return this.listen(listener);
  }

  /** The work happens on subscription, which can be in a transaction, a write, a partition or a request apart from the run. */
  private subscribesApart(call: Call): boolean {
    if (this.isUncached) return this.upstream !== undefined;
    const isOutOfReach = this.listeners()[0]?.inContext<unknown>(ignore, () => true);
    return call.member.stepsHere() !== call.member.steps || !!call.steps.moved(call) || !!isOutOfReach;
  }

  private listeners(): Listener[] {
    return this.run.callers.filter(({ isWaiting }) => isWaiting) as Listener[];
  }

  private listen(listener: Listener): undefined {
    const { run } = this;
    const { subscriber, joined } = listener;
    for (let i = 0; i < (this.values?.length ?? 0); i++) subscriber.next(copyFor(run.call, this.values![i]));
    if (this.final) return void subscriber.complete();
    enlist(run, listener, !!joined);
    subscriber.add(() => listener.leave());
    if (this.upstream) run.onWait?.();
    else this.connect(listener);
  }

  /** Sends away those who must not have what the source, which runs in the context of `first`, is about to give. */
  private sendOffUnsuited(first: Listener): void {
    const { run } = this;
    const isUntouched = !this.hasEmitted();
    if (partitionIn(run.key) !== undefined && first.inContext(() => hasMoved(run))) {
      this.stopRecording();
      for (const listener of this.listeners().filter((each) => each !== first)) {
        listener.tell(ignore);
        listener.redirect(() => {
          // Starting afresh would repeat the values that it has had.
          if (!isUntouched) throw run.moved;
          return listener.ownSource();
        });
      }
    }
    for (const listener of isUntouched ? this.listeners() : []) {
      const { joined } = listener;
      if (joined?.isTooLateFor(run.frame.tags())) listener.redirect(() => joined.again(false));
    }
  }

  private connect(first: Listener): void {
    const { run, source } = this;
    clearTimeout(this.unsubscribed);
    run.steps.started(run);
    // The outer Observable yields the subscription before a synchronous source begins to emit.
    const outer = new run.call.member.Observable!((inner) => source.subscribe((this.upstream = inner)));
    const hearing = (handle: (given?: unknown) => void) => (given?: unknown) => {
      this.sendOffUnsuited(first);
      handle(given);
    };
    const next = hearing((value) => this.record(value));
    const error = hearing((reason) => fail(run, reason));
    inFrame(run.frame, () => outer.subscribe({ next, error, complete: hearing(() => this.complete()) }));
  }

  private record(value: unknown): void {
    const { run, values } = this;
    const { call, steps } = run;
    if (values) {
      if (!steps.learn(run, value)) this.failure ??= { value, failed: true };
      if (values.push(steps.copy ? steps.copy(value, call, true) : value) > MOST_REPLAYED)
        this.stopRecording();
    }
    for (const listener of this.listeners())
      listener.tell(() => listener.subscriber.next(copyFor(call, value)));
    // A source that is endless and synchronous never lets a microtask come.
    if (!this.values && run.waiting === 0) abandon(run);
  }

  private complete(): void {
    const { run, values = [] } = this;
    const { call, steps, frame } = run;
    const value = values.at(-1);
    const mayKeep = run.storage && call.member.memoizes && !this.failure;
    const lifetime = mayKeep ? steps.lifetime?.(value, call.self, call.args, frame) : undefined;
    this.final = { tags: frame.tags(), others: frame.others() };
    steps.settle(run, this.failure ?? { value, lifetime, replay: replayOf(call.member, steps, values) });
  }

  private stopRecording(): void {
    this.values = undefined;
    this.run.giveUpSlot();
  }

  private disconnect(): void {
    this.values = undefined;
    this.upstream?.unsubscribe();
  }
}

/** Files the run, and returns what its first caller gets. */
export function shareObservable(run: Run, source: Observable): Observable {
  const recording = (run.sharing = new Recording(run, source));
  run.file('observable');
  return recording.join(run.call);
}

// Shares a run whose result is an rxjs Observable: one subscription to it is recorded and replayed.
import type { Entry } from '../cache/entry';
import { currentBypass, currentContext, currentFrame, within } from '../context/context';
import type { Frame } from '../context/frame';
import { partitionIn } from '../keys/pattern';
import type { Call } from '../member/address';
import { isBypassed, isInsideWrite } from '../member/bypass';
import { tagsOfResult, ttlOf } from '../member/callbacks';
import { copyFor, copyToKeep } from '../member/copies';
import type { Member } from '../member/member';
import { hasPartitionChanged, partitionChanged } from '../member/partition';
import { captureContext, type InContext } from '../support/async-hooks';
import { NativePromise } from '../support/promise';
import {
  baseClassOf,
  type Observable,
  recordings,
  type Subscriber,
  type Subscription,
  withInputsOf,
} from '../support/result-kinds';
import { later, type Timer } from '../support/timer';
import { Basis } from '../validity/basis';
import { clock } from '../validity/clock';
import { onAbort } from './abort';
import type { Again, Audience } from './audience';
import type { Run } from './run';
import { Ticket, wasOutdatedAt } from './ticket';
import { TimedAudience } from './timed-audience';

/** Past this many values a source counts as endless: it is no longer recorded, joined or kept. */
const MOST_REPLAYED = 10_000;
/** A run that nobody subscribes to would otherwise stay for ever. */
const WAIT_FOR_SUBSCRIBER_MS = 1000;

/** What hits return. It is made apart from the run, so that it holds on to neither that nor its arguments. */
export function replayOf(member: Member, values: unknown[]): Observable {
  const place = { member, shelf: undefined, key: undefined };
  const replay = new member.Observable!((subscriber) => {
    for (const value of values) if (!subscriber.closed) subscriber.next(copyFor(place, value));
    subscriber.complete();
  });
  if (member.options.maxBytes !== Infinity) recordings.set(replay, values);
  return replay;
}

/** A subscriber, with the context that its callbacks must run in. They would otherwise run in the source's. */
interface Listener {
  readonly subscriber: Subscriber;
  readonly inContext: InContext;
  /** For the run that made the call, and for the one that subscribed, which may be another. */
  readonly tickets: Ticket[];
  readonly takesStandIn: boolean;
  /** Only a joiner has this: when it called, by the logical clock, and the way to call anew. */
  readonly joined: { readonly at: number; readonly again: (alone: boolean) => Observable } | undefined;
}

/** A synchronous run has its frame on the stack alone, so memokit's own context is entered apart from the others. */
function subscribersContext(): InContext {
  const [inAsyncContext, context] = [captureContext(), currentContext()];
  return (action, ifRefused) => inAsyncContext(() => within(context, action), ifRefused);
}

/** The work happens on subscription, which can be in a transaction, a write or a partition that the call was not in. */
function subscribesApart(call: Call): boolean {
  return isBypassed(call.member) || isInsideWrite(call.member) || hasPartitionChanged(call);
}

export class ObservableAudience extends TimedAudience implements Audience {
  private readonly listeners = new Set<Listener>();
  /** Undefined once a newcomer cannot be given the whole sequence, and so subscribes for itself. */
  private values: unknown[] | undefined = [];
  /** Set when the source has completed. */
  private final: { basis: Basis | undefined } | undefined = undefined;
  private upstream: Subscription | undefined = undefined;
  private readonly unsubscribed: Timer;

  constructor(
    run: Run,
    private readonly source: Observable,
  ) {
    super(run);
    run.call.member.Observable = baseClassOf(source);
    this.unsubscribed = later(() => run.leaveShelf(), WAIT_FOR_SUBSCRIBER_MS);
  }

  join(call: Call, again?: Again): Observable {
    const { run, source } = this;
    const callersFrame = currentFrame();
    const joined = again && { at: clock.now, again: (alone: boolean) => again(call, alone) as Observable };
    // The caller's run may hand the Observable on without subscribing to it.
    callersFrame?.takeOn(run.frame.basis());
    const shared = new call.member.Observable!((subscriber) => {
      if (call.signals) {
        const inContext = subscribersContext();
        subscriber.add(onAbort(call.signals, (reason) => inContext(() => subscriber.error(reason))));
      }
      if (subscriber.closed) return undefined;
      if (!this.values) return source.subscribe(subscriber);
      if (run.isCached() && (subscribesApart(call) || this.runsOutOfReach())) {
        // The tags of these values go unseen.
        for (const frame of [currentFrame(), callersFrame]) frame?.takeOn(Basis.unknown(clock.now));
        return source.subscribe(subscriber);
      }
      // The run has completed, and it took on a tag that was invalidated before this call.
      if (joined && call.member.obeysTags() && this.final?.basis?.wasOutdatedAt(joined.at))
        return joined.again(false).subscribe(subscriber);
      const listener = this.listen(subscriber, callersFrame, joined);
      if (joined) listener.tickets[0].watchForCycle(() => this.redirect(listener, () => joined.again(true)));
      return undefined;
    });
    return withInputsOf(source, shared);
  }

  resultOf(): unknown {
    return replayOf(this.run.call.member, this.values!);
  }

  succeeded(): void {
    this.final = { basis: this.run.frame.basis() };
    this.tellAll((subscriber) => subscriber.complete());
  }

  countForStandIn(): number | undefined {
    return this.values?.length === 0 ? this.takersOfStandIn().length : undefined;
  }

  failed(error: unknown, standIn: Entry | undefined): void {
    this.disconnect();
    if (standIn) this.sendAway(standIn);
    this.tellAll((subscriber) => subscriber.error(error));
  }

  protected sendAway(standIn: Entry): void {
    const takers = this.takersOfStandIn();
    for (const listener of takers) this.remove(listener);
    this.tellAll((subscriber) => (standIn.result as Observable).subscribe(subscriber), standIn, takers);
  }

  /** Whether the source runs in a request from which this subscriber's context could not be entered. */
  private runsOutOfReach(): boolean {
    const [listener] = this.listeners;
    return (
      listener !== undefined &&
      listener.inContext(
        () => false,
        () => true,
      )
    );
  }

  private takersOfStandIn(): Listener[] {
    return [...this.listeners].filter(({ takesStandIn }) => takesStandIn);
  }

  private listen(
    subscriber: Subscriber,
    callersFrame: Frame | undefined,
    joined: Listener['joined'],
  ): Listener {
    const frames = new Set([currentFrame(), callersFrame]);
    const takesStandIn = joined !== undefined || this.run.purpose === 'call';
    const tickets = [...frames].map((frame) => new Ticket(this.run, false, frame));
    const listener = { subscriber, inContext: subscribersContext(), tickets, takesStandIn, joined };
    for (const frame of frames) frame?.takeOn(this.final?.basis);
    for (let i = 0; i < (this.values?.length ?? 0); i++)
      subscriber.next(copyFor(this.run.call, this.values![i]));
    if (this.final) subscriber.complete();
    this.listeners.add(listener);
    subscriber.add(() => this.leave(listener));
    if (!this.upstream && !this.final) this.connect(listener);
    else if (Date.now() - this.startedAt >= this.run.call.member.options.softTimeout) this.offerStale();
    return listener;
  }

  private remove(listener: Listener): boolean {
    for (const ticket of listener.tickets) ticket.stopWaiting();
    return this.listeners.delete(listener);
  }

  /** Judged a microtask later, since firstValueFrom leaves between the last value and completion. */
  private leave(listener: Listener): void {
    if (this.remove(listener)) void NativePromise.resolve().then(() => this.abandonIfAlone());
  }

  /** Lets a listener go on with another Observable. */
  private redirect(listener: Listener, other: () => Observable): void {
    const { subscriber, inContext } = listener;
    this.leave(listener);
    inContext(() => {
      try {
        other().subscribe(subscriber);
      } catch (error) {
        subscriber.error(error);
      }
    });
  }

  /** Sends away those who must not have what the source, which runs in the context of `first`, is about to give. */
  private sendOffUnsuited(first: Listener): void {
    const { run, source } = this;
    const isUntouched = this.values?.length === 0;
    if (partitionIn(run.key) !== undefined && !first.inContext(() => run.holdsPartition())) {
      this.values = undefined;
      run.leaveShelf();
      for (const listener of [...this.listeners].filter((each) => each !== first)) {
        for (const ticket of listener.tickets) ticket.passOn();
        this.redirect(listener, () => {
          // Starting afresh would repeat the values that it has had.
          if (!isUntouched) throw partitionChanged(run.call.member);
          return source;
        });
      }
    }
    for (const listener of isUntouched ? [...this.listeners] : []) {
      const { joined } = listener;
      if (joined && wasOutdatedAt(run, joined.at)) this.redirect(listener, () => joined.again(false));
    }
  }

  private connect(first: Listener): void {
    const { run, source } = this;
    clearTimeout(this.unsubscribed);
    this.startClock();
    // The extra layer yields the subscription before a synchronous source begins to emit.
    const layer = new run.call.member.Observable!((inner) => source.subscribe((this.upstream = inner)));
    within({ frame: run.frame, bypass: currentBypass() }, () =>
      layer.subscribe({
        next: (value) => {
          this.sendOffUnsuited(first);
          this.record(value);
        },
        error: (error) => {
          this.sendOffUnsuited(first);
          run.fail(error);
        },
        complete: () => {
          this.sendOffUnsuited(first);
          const last = this.values?.at(-1);
          run.succeed(last, { ttl: run.isCached() ? ttlOf(run.call, last) : 0 });
        },
      }),
    );
  }

  private record(value: unknown): void {
    const { run } = this;
    if (this.values) run.learn(tagsOfResult(run.call, value));
    if (this.values && this.values.push(copyToKeep(run.call, value)) > MOST_REPLAYED) {
      this.values = undefined;
      run.leaveShelf();
    }
    this.tellAll((subscriber) => subscriber.next(copyFor(run.call, value)));
    // A source that is endless and synchronous never lets a microtask come.
    if (!this.values) this.abandonIfAlone();
  }

  private tellAll(
    tell: (subscriber: Subscriber) => void,
    standIn?: Entry,
    listeners = [...this.listeners],
  ): void {
    for (const { subscriber, inContext, tickets } of listeners) {
      for (const ticket of tickets) ticket.passOn(standIn);
      inContext(() => tell(subscriber));
    }
  }

  private disconnect(): void {
    this.values = undefined;
    this.upstream?.unsubscribe();
  }

  private abandonIfAlone(): void {
    if (this.listeners.size || this.final || (this.values && this.isUnattended())) return;
    this.disconnect();
    this.run.abandon();
  }
}

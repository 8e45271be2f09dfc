// What the kernel and the layers share: a member, a call, a run, and the steps that they go through.
import { Frame, type Wait } from '../context/frame';
import type { Activation } from '../context/stack';
import { clock } from '../dependencies/clock';
import type { TagSet } from '../dependencies/tag-set';
import type { Key } from '../keys/key';
import type { Meter, MissReason } from '../observe/meter';
import type { Entry, Lifetime, Pending, Storage, TaggedDependency } from '../storage/entry';
import type { Slots } from '../storage/slots';
import type { ObservableClass, ResultKind } from '../support/result-kinds';
import { shared } from '../support/shared';
import { EPOCH } from '../support/time';
import type { Method } from '../support/values';
import type { ReadOnce } from '../values/read-once';

/** A decorated method or getter, or a wrapped function. The kernel sees none of its options, only their steps. */
export interface Member {
  readonly method: Method;
  readonly meter: Meter;
  readonly isGetter: boolean;
  /** A member that does not memoize only deduplicates. */
  readonly memoizes: boolean;
  /** Whether its keys have to mean the same in every process. */
  readonly isPortable: boolean;
  /** A deduplicated method may have side effects, so its callers take even an outdated result, unless it is memoized too. */
  readonly refusesOutdated: boolean;
  /** A getter that needs no key keeps its values here. */
  readonly slots: Slots | undefined;
  /** What the method returns, as known from `async` or from its results so far. */
  kind: ResultKind | undefined;
  /** The class with which its Observables are replayed. */
  Observable: ObservableClass | undefined;
  /** When one of its keys or caches was last deleted, by the logical clock. */
  readonly deletedAt: number;
  /** What the cache for a receiver is filed under. A primitive receiver has none. */
  ownerOf(self: unknown): object | undefined;
  readonly steps: Steps;
  /** The steps for a call that is made here. Inside a transaction or a write they have one more layer. */
  stepsHere(): Steps;
}

/** The seams, in the order in which a call meets them. A layer wraps some of them, and calls the next one's. */
export interface Steps {
  /** Returns what the call returns, or a run for `complete`, whose method has yet to be called. */
  answer(call: Call): unknown;
  /** Takes the receiver and the arguments as the method does. */
  key(this: unknown, ...args: unknown[]): Key;
  /** Asks in a later context whether that would still give the call's key. If not, this is the error for the call. */
  moved(call: Call): Error | undefined;
  /** Undefined leaves the call uncached. */
  storage(owner: object, self: unknown): Storage | undefined;
  /** Hears that the call got a fresh value. */
  hit(call: Call, entry: Pick<Entry, 'value' | 'storedAt'>): void;
  /** As `answer`, when there is no fresh entry. Passing on no `run` refuses to join it. */
  miss(call: Call, run: Run | undefined): unknown;
  /** Prepares a new run. It may return a loader to take the method's place, for a member that returns promises. */
  begin(run: Run): Loader | undefined;
  /** Tells what the method has just returned. */
  returned(run: Run, result: unknown): ResultKind;
  /** The work of an asynchronous run has begun. For an Observable that is when it is subscribed to. */
  started(run: Run): void;
  /** Adds to the run what a value shows. Returns false if the value stands for a failure. */
  learn(run: Run, value: unknown): boolean;
  /** How long a value may be kept, if not for ever. There is no frame if the run has collected nothing. */
  lifetime?(value: unknown, self: unknown, args: unknown[], frame?: Frame): Lifetime | undefined;
  /** Ends the run, keeps its value and answers its callers. Returns the outcome that they got. */
  settle(run: Run, outcome: Outcome): Outcome;
  /** What one caller, or the cache itself, gets of a value. Without this step all share one reference. */
  copy?(value: unknown, call?: Call, isForCache?: boolean): unknown;
}

export interface Outcome {
  /** The value, or else the error. */
  readonly value: unknown;
  readonly failed?: boolean;
  /** Whether callers get it thrown. A failure may also be returned. */
  readonly isThrown?: boolean;
  /** Whether it is an earlier run's failure, which has been counted. */
  readonly isRepeat?: boolean;
  /** An entry for callers to get in place of the failure. */
  readonly standIn?: Entry | undefined;
  readonly lifetime?: Lifetime | undefined;
  /** Whether the value only ends the entry that it was to replace. */
  readonly isUnkept?: boolean;
  /** What hits return, if the value is the last of an Observable. */
  readonly replay?: unknown;
}

/** Hears the outcome of something asynchronous. It is cheaper than a promise. */
export interface Recipient {
  succeed(value: unknown): void;
  fail(error: unknown): void;
}

/** Takes the value or the error that was found for a run. */
export type Deliver = (run: Run, found: unknown, isError: boolean) => void;

/** Finds a run's value in another way than by calling its method at once. */
export interface Loader {
  /** It either calls `deliver`, or settles the run itself. */
  load(run: Run, deliver: Deliver): void;
  /** A stale entry from where it looks, to stand in for a failure. */
  standIn?(): Entry | undefined;
  /** Looks whether that entry is still there, if callers have come since it was found. It then calls `run.onWait`. */
  confirmStandIn?(): void;
  /** Removes the entry from there. */
  discard?(): void;
}

/** One call of a member. Without storage it is uncached: its result is neither shared nor kept. */
export class Call {
  isLocated = false;
  storage: Storage | undefined = undefined;
  key: Key = undefined;
  signals: AbortSignal[] | undefined = undefined;
  missReason: MissReason = 'unseen';
  /** Why it may start a run. Nobody waits for one in the background, and `cacheOf` makes the last two. */
  purpose: 'call' | 'background' | 'refresh' | 'set' = 'call';
  /** Whether its run takes over from one that seems stuck. */
  isRetry = false;
  skipsMemory = false;
  /** If the call starts an asynchronous run, it returns this in place of a promise, and this hears the outcome. */
  recipient: Recipient | undefined = undefined;
  /** Whether this caller must neither share nor take what is built from `tags`. */
  avoids: ((tags: TagSet | undefined) => boolean) | undefined = undefined;
  /** Whether the outcome of the run that it joined, or a stand-in, is recent enough where invalidations may go unheard. */
  isVouchedFor: ((isStandIn: boolean, tags: TagSet | undefined) => boolean) | undefined = undefined;
  /** The outcome must have been confirmed at this logical time or later. A call that is made again keeps it. */
  madeAt: number | undefined = undefined;

  constructor(
    readonly member: Member,
    readonly self: unknown,
    public args: unknown[],
    readonly steps = member.stepsHere(),
  ) {}

  /** The entry, if it is fresh or at most `grace` ms past that. */
  find(grace: number): Entry | undefined {
    return this.skipsMemory ? undefined : this.storage?.find(this.key, grace, grace ? undefined : this);
  }

  runInProgress(): Run | undefined {
    return this.storage?.runAt(this.key)?.asRun() as Run | undefined;
  }

  uncache(): this {
    this.storage = undefined;
    this.missReason = 'bypassed';
    return this;
  }

  with(changes: Partial<Call>): Call {
    return Object.assign(new Call(this.member, this.self, this.args, this.steps), this, changes);
  }
}

/** One who waits for an asynchronous run. */
export interface Caller extends Wait {
  isWaiting: boolean;
  /** How many calls it stands for. */
  readonly count: number;
  /** The caller of `refresh` asked for this very run's outcome, and gets no other. */
  readonly takesStandIn: boolean;
  /** Whether it came too late for the stand-in that the run has now. */
  doubtsStandIn?(): boolean;
  /** Called when it stops waiting, for whatever reason. */
  onLeave: (() => void) | undefined;
  receive(outcome: Outcome): void;
  /** Has a joiner run on its own, since the run turns out to be waiting for it. */
  breakOut(): void;
}

const NO_CALLERS: Caller[] = [];

/**
 * One execution of a method, as in Go's singleflight. It is filed under its key while it lasts, has a list of
 * waiting callers, and keeps its value only if it still has its slot.
 */
class Execution implements Activation, Pending {
  readonly key: Key = this.call.key;
  /** Undefined once it is clear that the result will be neither shared nor kept. */
  storage: Storage | undefined = this.call.storage;
  /** A layer that has state for this one run wraps these further. */
  steps: Steps = this.call.steps;
  kind: ResultKind = 'value';
  loader: Loader | undefined = undefined;
  /** Set if the values are kept elsewhere too. Once it has changed, the run is as if its key had been deleted. */
  fence: TaggedDependency | undefined = undefined;
  /** It makes the signal that the method gets in place of its caller's. */
  controller: AbortController | undefined = undefined;
  callers = NO_CALLERS;
  /** The number of calls that wait for it. */
  waiting = 0;
  /** Lets a call wait, and returns what that call returns. Observables have their own way. */
  sharing: { join(call: Call, again: Again): unknown; hasEmitted?(): boolean } | undefined = undefined;
  /** When its asynchronous work began, in milliseconds since `EPOCH`. */
  startedAt: number | undefined = undefined;
  /** Whether it is to go on when no caller waits. */
  isUnattended = this.call.purpose === 'background';
  hasEnded = false;
  /** Whether it has left its slot of its own accord, and did not lose it to another run or to a deletion. */
  gaveUpSlot = false;
  /** Set if the context that its method ran in stopped giving its key. */
  moved: Error | undefined = undefined;
  readOnce: ReadOnce | undefined = undefined;
  /** Tells listeners that it has ended. */
  stopTiming: ((failed: boolean) => void) | undefined = undefined;
  /** Hears of each caller who begins to wait, and of a stand-in that the loader has found. */
  onWait: (() => void) | undefined = undefined;
  cleanups: (() => void)[] | undefined = undefined;
  usesContext = false;
  below: Activation | undefined = undefined;
  isFiled = false;
  filedIn = null;

  /** `since` is by the logical clock. */
  constructor(
    readonly call: Call,
    readonly since = clock.now,
    readonly frame = new Frame(since),
  ) {
    // A method that may have no promise to reject is left to answer an aborted signal itself.
    if (call.signals?.every((signal) => !signal.aborted)) this.controller = new AbortController();
  }

  /** From now on later calls may find the run and join it. */
  file(kind: ResultKind): void {
    this.kind = kind;
    this.isFiled = true;
    this.frame.owner = this;
    this.storage?.addRun(this, this.frame.tags());
  }

  asRun(): this {
    return this;
  }

  hasSlot(): boolean {
    return this.storage !== undefined && (!this.isFiled || this.storage.hasRun(this));
  }

  /** Ends the sharing, and returns the storage if the run still had its slot there. Its callers still get the outcome. */
  giveUpSlot(): Storage | undefined {
    const { storage } = this;
    this.storage = undefined;
    if (this.isFiled && !storage?.removeRun(this)) return undefined;
    this.gaveUpSlot = true;
    return storage;
  }

  isCurrent(): boolean {
    return this.frame.isCurrent() && this.fence?.isCurrent() !== false;
  }

  /** In milliseconds. It is 0 until its work has begun. */
  age(now: number): number {
    return this.startedAt === undefined ? 0 : now - EPOCH - this.startedAt;
  }

  onEnd(cleanup: () => void): void {
    (this.cleanups ??= []).push(cleanup);
  }
}

/** The ESM and the CommonJS build both have to know a run when a step returns one. */
export const Run: typeof Execution = shared('run', Execution);
export type Run = Execution;

/** Makes a call anew, because the run that it joined will not do. With `alone` it shares nothing. */
export type Again = (call: Call, alone: boolean) => unknown;

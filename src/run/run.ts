import { wasDeleted } from '../cache/deletions';
import type { Entry } from '../cache/entry';
import type { Pending, Shelf } from '../cache/shelf';
import { enclosingBypass } from '../context/bypass';
import { newFrame } from '../context/context';
import type { Frame } from '../context/frame';
import { stopAllWaits } from '../context/waits';
import type { Key } from '../keys/key';
import { replaceSignals } from '../keys/signals';
import type { Call } from '../member/address';
import { isReachedBy, writesAround } from '../member/bypass';
import { isTransient, tagsOfCall, tagsOfResult, ttlOf } from '../member/callbacks';
import { copyToKeep, readOnceIn } from '../member/copies';
import { hasPartitionChanged } from '../member/partition';
import { checkWouldBeStorable } from '../member/storable';
import { isTimeout, MemokitError } from '../support/errors';
import type { Basis } from '../validity/basis';
import { clock } from '../validity/clock';
import type { ReadOnce } from '../values/read-once';
import type { Again, Audience } from './audience';
import { type JointFailure, lastFailure, rememberFailure } from './failures';
import { isKeepable, lifeOf, type Privacy, reportUnshared, untilUsedUp } from './keep';
import type { Loader, Terms } from './loader';

/** Why a run was started: for a call, to renew a stale entry with no caller waiting, or by `cacheOf().refresh`. */
export type Purpose = 'call' | 'background' | 'refresh';

/**
 * One execution of a method. As in Go's singleflight, its state is private and changes in a few steps:
 * `begin` and `returned` are around the method, `share` files an asynchronous run on its shelf, and
 * `succeed`, `fail` or `abandon` end it.
 */
export class Run implements Pending {
  readonly key: Key;
  /** The tags that are known before the method runs. */
  readonly tags: readonly string[];
  /** Set while a failure would be that of a whole batch, and so no fault of this key's. */
  joint: JointFailure | undefined = undefined;
  private readonly bypass = enclosingBypass();
  /** Undefined once it is clear that the result will be neither shared nor kept. */
  private shelf: Shelf | undefined;
  private audience: Audience | undefined = undefined;
  private loader: Loader | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  private startedAt: number | undefined = undefined;
  private once: ReadOnce | undefined = undefined;
  private hasLostPartition = false;
  private ended = false;

  /** `since` is by the logical clock. */
  constructor(
    readonly call: Call,
    readonly purpose: Purpose = 'call',
    readonly frame: Frame = newFrame(call.member.options.follow),
    readonly since = clock.now,
  ) {
    const tags = tagsOfCall(call);
    frame.beganAt(since);
    frame.carry(tags, since, tags === call.member.options.tags);
    this.key = call.key;
    this.tags = tags ?? [];
    this.shelf = tags && call.shelf;
    // A method that may have no promise to reject is left to answer an aborted signal itself.
    if (call.signals?.every((signal) => !signal.aborted)) this.controller = new AbortController();
  }

  /** The method is about to be called. Returns its arguments, with the run's own signal in place of the caller's. */
  begin(args: unknown[]): unknown[] {
    const { member, missReason } = this.call;
    if (this.purpose === 'call') member.meter.countMiss(missReason);
    this.startedAt = member.meter.runStarted();
    return this.controller ? replaceSignals(args, this.controller.signal) : args;
  }

  /** The method has left the call stack. From now on a deletion reaches the run through its shelf. */
  returned(mayKeep: boolean): void {
    if (this.shelf && (!mayKeep || wasDeleted(this.shelf, this.key, this.since))) this.shelf = undefined;
  }

  /** The result is asynchronous, so later calls may find the run and join it. */
  share(audience: Audience, loader?: Loader): void {
    this.audience = audience;
    this.loader = loader;
    this.shelf?.addRun(this, this.frame.basis());
  }

  /** Adds tags that the value shows. They count from the start of the run. */
  learn(tags: readonly string[] | undefined): void {
    this.frame.carry(tags, this.since);
  }

  /** To be asked in the context that the method runs in: whether that still has the partition of the key. */
  holdsPartition(): boolean {
    if (this.hasLostPartition) return false;
    if (!hasPartitionChanged(this.call)) return true;
    this.hasLostPartition = true;
    // Nothing that is built on the result may be kept either.
    this.learn(undefined);
    return false;
  }

  /** Looks at what the method gave, learns its tags, and returns how long it may be kept. */
  judge(value: unknown): Terms {
    this.holdsPartition();
    this.learn(tagsOfResult(this.call, value));
    return { ttl: this.call.shelf ? ttlOf(this.call, value) : 0 };
  }

  /**
   * Keeps the value if nothing has invalidated it, and then answers the callers. `result` is what a hit returns.
   * Without `terms` the value comes straight from the method.
   */
  succeed(value: unknown, terms?: Terms, result = value): void {
    const { member } = this.call;
    if (!this.ended) {
      if (this.call.shelf && (member.memoizes || this.audience)) this.once = readOnceIn(member, value);
      if (!terms) {
        terms = this.judge(value);
        result = value = copyToKeep(this.call, value);
      }
      this.keep(value, result, terms);
      member.meter.runEnded(this.startedAt, false);
    }
    this.audience?.succeeded(value);
    this.close();
  }

  /** Returns the stale entry that stands in for the failure, if there is one. */
  fail(error: unknown): Entry | undefined {
    if (this.audience?.postponesFailure?.(error)) return undefined;
    const standIn = this.ended ? undefined : this.recover(error);
    this.audience?.failed(error, standIn);
    this.close();
    return standIn;
  }

  timeOut(): void {
    const { meter, options } = this.call.member;
    const error = new MemokitError(
      'MEMOKIT_TIMEOUT',
      `${meter.name}: no result within its \`timeout\` of ${options.timeout} ms.`,
    );
    this.fail(error);
    this.controller?.abort(error);
  }

  /** Every caller has left. */
  abandon(reason?: unknown): void {
    const wasRunning = !this.ended;
    this.leaveShelf();
    this.close();
    if (wasRunning) this.controller?.abort(reason);
  }

  /** Ends the sharing, and returns whether the run still had its key. Its callers still get the outcome. */
  leaveShelf(): boolean {
    const { shelf } = this;
    if (this.ended) return false;
    this.ended = true;
    this.shelf = undefined;
    this.loader?.end?.();
    return shelf !== undefined && (!this.audience || shelf.removeRun(this));
  }

  hasEnded(): boolean {
    return this.ended;
  }

  isCached(): boolean {
    return this.shelf !== undefined;
  }

  isCurrent(): boolean {
    return this.frame.basis()?.isCurrent() !== false && !this.loader?.guard?.isVoid();
  }

  /** Why only its first caller may have the result, if that is so. */
  privacy(): Privacy | undefined {
    const { once, frame } = this;
    if (once === 'iterator' || once === 'file') return once;
    if (frame.sawPartition && !this.call.member.options.partition) return 'called a partitioned member';
    if (this.hasLostPartition) return 'partition changed';
    return this.bypass && this.isBeingWritten(frame.basis()) ? 'inside a write' : undefined;
  }

  /** Whether the run began inside a write that is going to invalidate its member, or what is built from `basis`. */
  isBeingWritten(basis: Basis | undefined): boolean {
    const { member, self } = this.call;
    const writes = writesAround(member, this.bypass);
    return isReachedBy(writes, basis) || writes.some((write) => write.includes(member, self));
  }

  readOnce(): ReadOnce | undefined {
    return this.once;
  }

  /** For a run that is shared. */
  callers(): Audience {
    return this.audience!;
  }

  /** The first caller passes no `again`, since it always takes what its own run gives. */
  join(call: Call, again?: Again): unknown {
    return this.audience!.join(call, again);
  }

  admit(): (() => boolean) | undefined {
    return this.loader?.admit?.();
  }

  /** It is looked up when it is needed and not when the run begins, since an invalidation may come between. */
  findStandIn(): Entry | undefined {
    const { member, shelf } = this.call;
    const { staleIfError, local } = member.options;
    if (!staleIfError) return undefined;
    const inMemory = local || !this.loader?.guard ? shelf?.find(this.key, staleIfError) : undefined;
    const standIn = inMemory ?? this.loader?.standIn?.();
    return this.isBeingWritten(standIn?.life?.basis) ? undefined : standIn;
  }

  private keep(value: unknown, result: unknown, terms: Terms): void {
    const { shelf, frame, audience, key, once } = this;
    const { member } = this.call;
    if (!this.leaveShelf()) return;
    const privacy = this.privacy();
    if (privacy) return reportUnshared(member, privacy);
    // A deduplicated run that it joined may have read its data before this member was cleared.
    if (!member.memoizes || frame.sharedSince < Math.min(this.since, member.deletedAt)) return;
    const basis = frame.basis();
    if (!isKeepable(member, basis) || terms.guard?.isVoid()) return;
    if (terms.ttl === 0) return shelf!.discard(key, 'replaced');
    if (member.options.scope === 'cluster' && !terms.guard) checkWouldBeStorable(member, value);
    const life = lifeOf(
      member,
      once ? untilUsedUp(terms, value) : terms,
      basis,
      audience ? undefined : frame.watch(),
    );
    shelf!.store(key, value, audience ? audience.resultOf(value) : result, life);
  }

  /** Ends a run that failed, and decides what becomes of the entry that it was to replace. */
  private recover(error: unknown): Entry | undefined {
    const { call, loader, frame, audience } = this;
    const { meter, options } = call.member;
    const ownedKey = this.leaveShelf() || loader?.guard?.isVoid() === false;
    const earlier = options.retryAfter ? lastFailure(call) : undefined;
    const isRepeat =
      earlier !== undefined && Object.is(earlier.value, error) && earlier.result === this.joint;
    const mayHide = isRepeat || isTransient(call.member, error);
    const callers = audience ? audience.countForStandIn() : Number(this.purpose === 'call');
    const standIn =
      mayHide && callers !== undefined && (audience ?? callers) ? this.findStandIn() : undefined;
    if (standIn) meter.count('stale', callers);
    if (isRepeat) return standIn;
    meter.runEnded(this.startedAt, true);
    if ((standIn && callers) || audience?.isUnattended() || this.purpose === 'background') {
      const code = isTimeout(error) ? 'MEMOKIT_TIMEOUT' : 'MEMOKIT_REFRESH_FAILED';
      meter.reportUncounted(code, 'a run failed, and a stale value stood in; see the cause.', error);
    }
    if (!ownedKey || this.privacy()) return standIn;
    if (!mayHide) {
      call.shelf!.discard(this.key, 'invalidated');
      loader?.discard?.();
    } else if (options.retryAfter) {
      frame.takeOn((standIn ?? call.shelf!.find(this.key, Infinity))?.life?.basis);
      rememberFailure(call, error, frame.basis(), loader?.guard, this.joint);
    }
    return standIn;
  }

  private close(): void {
    // The one caller of a synchronous run has yet to read the frame.
    if (!this.audience) return;
    this.audience.close();
    stopAllWaits(this.frame);
    this.frame.close();
  }
}

import { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import { TagSet } from '../dependencies/tag-set';
import { invoke } from '../kernel/invoke';
import { startWith } from '../kernel/promises';
import { fail, failInContext, hasMoved, judge } from '../kernel/run';
import { type Call, type Loader, type Outcome, Run, type Steps } from '../kernel/steps';
import { expiryAt } from '../layers/follow';
import { preserveArguments } from '../layers/key';
import type { Entry } from '../storage/entry';
import { NativePromise, thenInContext } from '../support/async';
import { type Address, copyTags, Fence, impliedTagsOf, keyTag, ownTagsOf } from './address';
import type { Copy, Trip, Written } from './entries';
import {
  allTagsOf,
  asStandIn,
  isWithin,
  lifetimeOf,
  memberOf,
  offer,
  ttlOf,
  unpack,
  unstorable,
} from './entries';
import { Lease, Waiter } from './lease';
import { type Link, TRUST_MS } from './link';
import type { Links } from './links';
import type { Doubt } from './rounds';
import type { ReadResult } from './store';

const LONGEST_WAIT_MS = 30_000;
const UNREADABLE = 'a stored entry could not be read, and is computed anew.';

/** How things stood when a read was sent. */
interface Read {
  /** If memory was not trusted, an invalidation may never be heard. */
  readonly mayKeep: boolean;
  /** By the logical clock, and by `Date.now()`. */
  readonly time: number;
  readonly askedAt: number;
  readonly doubt: Doubt | undefined;
}

const NO_READ: Read = { mayKeep: false, time: 0, askedAt: 0, doubt: undefined };

function maxAgeFor(run: Run): number {
  const { ttl } = memberOf(run).options;
  return run.call.purpose === 'refresh' ? 0 : typeof ttl === 'number' ? ttl : Infinity;
}

/** One run's way through the store: read the entry, or take the lease and compute, or wait for its holder. */
export class Load implements Loader, Trip {
  private readonly member = memberOf(this.run);
  readonly link: Link = this.links.linkFor(this.address.id);
  private readonly createdAt = performance.now();
  private readonly impliedTags = impliedTagsOf(this.address);
  readonly namedTags: readonly string[] = [...(this.run.frame.ownTags ?? [])];
  readonly knownTags: readonly string[] = [...this.namedTags, ...ownTagsOf(this.address, this.impliedTags)];
  /** When the store last confirmed the outcome, by the logical clock. For a later call it may be outdated. */
  private vouchedAt = 0;
  private latestCallAt = 0;
  private lastRead = NO_READ;
  /** Set if the result turns out to be for other arguments than the key says. */
  private isMisfiled = false;
  /** An entry of this age is of no use. */
  private maxAge = maxAgeFor(this.run);
  private foundEntry = false;
  /** What may stand in for the outcome, and when the store last had it, by the logical clock. */
  private stale: { readonly copy: Copy; readonly foundAt: number } | undefined;
  private isConfirmingStale = false;
  lease: Lease | undefined;
  /** Whether the store has taken the run's value. */
  isWritten = false;
  tagsOfBatch: TagSet | undefined;
  private waiter: Waiter | undefined;
  private reported = false;
  private fittingArguments = preserveArguments(this.run.call);

  /** `next` has the layers behind the store. `after` must have happened before the store is read. */
  constructor(
    private readonly links: Links,
    private readonly next: Steps,
    readonly run: Run,
    readonly address: Address,
    private readonly after: Promise<unknown> | undefined,
  ) {
    run.fence = new Fence(this.link, address, run.since);
  }

  load(): void {
    this.run.onEnd(() => this.end());
    if (this.lease) this.compute();
    else if (this.after) this.goOn(this.after, () => this.find());
    else this.find();
  }

  /** Hears of a joiner, and returns a test of whether the outcome or the stand-in is recent enough for it. */
  admit(call: Call): (isStandIn: boolean) => boolean {
    // A young run can have missed no more than memory may.
    const isRecent = this.member.options.local && (this.age() < TRUST_MS || this.link.trustsMemory());
    const madeAt = isRecent ? 0 : (call.madeAt ??= ++clock.now);
    this.latestCallAt = Math.max(this.latestCallAt, madeAt);
    return (isStandIn) =>
      !this.isMisfiled && madeAt <= (isStandIn ? (this.stale?.foundAt ?? 0) : this.vouchedAt);
  }

  standIn(): Entry | undefined {
    return this.stale && asStandIn(this.stale.copy, this.run);
  }

  /** One read serves all who have come so far. It is no step of the run, which takes no lease from it. */
  confirmStandIn(): void {
    const { link, address, run, stale } = this;
    if (!stale || stale.foundAt >= this.latestCallAt || this.isConfirmingStale || !this.standIn()) return;
    this.isConfirmingStale = true;
    const read = this.beginRead();
    const answer = Lease.read(link, address.id, () => this.read(false));
    this.goOn(answer, (found) => {
      this.isConfirmingStale = false;
      if (found?.lease) new Lease(link, address.id, found.lease).release();
      if (found && !run.hasEnded) this.keepStale(this.open(found, read), read);
    });
  }

  discard(): void {
    if (this.foundEntry) this.links.invalidate([keyTag(this.address.keyId)]);
  }

  /** Each step follows the last in the caller's context. `await` would do that too, but makes more promises. */
  goOn<T>(promise: Promise<T>, step: (value: T) => void): void {
    void thenInContext(promise, (value) => this.attempt(step, value));
  }

  private end(): void {
    this.lease?.release();
    this.waiter?.stop();
  }

  /** A store may throw where it should not, and the callers must not wait for ever then. */
  private attempt<T>(step: (value: T) => void, value: T): void {
    try {
      step(value);
    } catch (error) {
      fail(this.run, error);
    }
  }

  private find(): void {
    if (this.run.hasEnded) return;
    const answer = Lease.read(this.link, this.address.id, () => {
      const { purpose, isRetry } = this.run.call;
      this.lastRead = this.beginRead();
      return this.read(purpose === 'refresh' || isRetry || (!!this.waiter && this.age() >= LONGEST_WAIT_MS));
    });
    this.goOn(answer, (found) => this.consider(found));
  }

  private consider(found: ReadResult | undefined): void {
    const { run, member, link, address } = this;
    this.stale = undefined;
    if (!found) return this.compute();
    const { entry, lease } = found;
    this.foundEntry = entry !== undefined;
    this.lease = lease ? new Lease(link, address.id, lease) : undefined;
    if (run.hasEnded) return this.end();
    const copy = this.open(found, this.lastRead);
    if (copy && run.call.avoids?.(new TagSet(allTagsOf(copy), clock.now))) return this.computeForWrite(copy);
    if (copy && run.call.purpose !== 'refresh' && isWithin(copy, 0)) return this.serve(copy, 'hit');
    if (entry && !lease && entry.age < Math.min(entry.ttl, this.maxAge)) {
      // It is fresh to the store, but of no use to today's code. Asking for a younger one yields the lease.
      this.maxAge = entry.age;
      return this.find();
    }
    if (copy && run.call.purpose === 'call' && isWithin(copy, member.options.staleWhileRevalidate)) {
      if (lease) this.refreshApart();
      return this.serve(copy, 'stale');
    }
    this.keepStale(copy, this.lastRead);
    this.vouchedAt = this.lastRead.time;
    if (lease || unstorable.has(member)) return this.compute();
    const waiter = (this.waiter ??= new Waiter(link.store, address.id));
    this.goOn(waiter.wait(), () => (waiter.isInVain ? this.compute() : this.find()));
  }

  private age(): number {
    return performance.now() - this.createdAt;
  }

  private beginRead(): Read {
    const askedAt = Date.now();
    const mayKeep = this.member.options.local && this.link.trustsMemory(askedAt);
    return { mayKeep, time: clock.now, askedAt, doubt: this.links.rounds?.doubt() };
  }

  private read(seize: boolean): Promise<ReadResult> {
    const { knownTags: tags, impliedTags, maxAge } = this;
    return this.link.store.read({ id: this.address.id, tags, impliedTags, maxAge, seize });
  }

  private keepStale(copy: Copy | undefined, { time }: Read): void {
    this.stale = copy && { copy, foundAt: time };
    // The soft timeout may have passed while the store was being asked.
    if (copy) this.run.onWait?.();
  }

  private open({ entry, unreadable }: ReadResult, { doubt, askedAt }: Read): Copy | undefined {
    const worth = entry && doubt?.(entry);
    if (worth === 'outdated') return undefined;
    let cause: unknown;
    try {
      if (!unreadable) return entry && unpack(this, entry, askedAt, worth === 'unsettled');
    } catch (error) {
      cause = error;
    }
    if (!this.reported) this.member.meter.report('MEMOKIT_ENTRY_UNREADABLE', UNREADABLE, cause);
    this.reported = true;
    return undefined;
  }

  private serve(copy: Copy, as: 'hit' | 'stale'): void {
    const { run, member } = this;
    const { call } = run;
    const { value } = copy;
    this.vouchedAt = this.lastRead.time;
    if (copy.tags !== this.namedTags) run.frame.addTags(copy.tags);
    if (copy.commonTags) {
      // As when the batch was loaded, its ids share one set of these.
      const batch = new Frame(run.since);
      batch.addTags(copy.commonTags, true);
      run.frame.takeOver(batch);
    }
    if (copy.isUnsettled) run.frame.addTags(undefined);
    if (copy.usedUntil < Infinity) run.frame.add(expiryAt(copy.usedUntil));
    if (call.purpose === 'call' && as === 'stale') member.meter.count(as);
    this.settle({ value, lifetime: lifetimeOf(copy, member) }, this.lastRead.mayKeep);
    if (call.purpose === 'call' && as === 'hit') call.steps.hit(call, copy);
  }

  private settle({ value, lifetime }: Outcome, mayKeep: boolean): void {
    const { run, lastRead } = this;
    // The store has vouched for the value up to the read, even if the run began before this process heard it.
    const tags = run.frame.tags();
    if (tags && this.link.hearingSince <= lastRead.time) tags.since = Math.max(tags.since, lastRead.time);
    if (!run.hasEnded) run.steps.settle(run, { value, lifetime, isUnkept: !mayKeep });
  }

  /** The call is inside a write that is going to invalidate the stored entry. With its tags, the result stays private. */
  private computeForWrite(copy: Copy): void {
    this.lease?.release();
    this.lease = undefined;
    this.run.frame.addTags(allTagsOf(copy));
    this.compute();
  }

  /** Gets the value from the layers behind the store, or else from the method. */
  private compute(): void {
    const { run, lease } = this;
    if (run.hasEnded) return;
    if (hasMoved(run)) return fail(run, run.moved);
    const args = this.fittingArguments();
    this.isMisfiled = !args;
    if (!lease) this.vouchedAt = clock.now;
    lease?.keepRenewing();
    const loader = this.next.begin(run);
    if (args) run.call.args = args;
    const deliver = (found: unknown, isError = false): void =>
      isError ? failInContext(run, found) : this.attempt((value) => this.keep(value), found);
    if (loader) return loader.load(run, (_, found, isError) => deliver(found, isError));
    const { kind, result } = invoke(run);
    const promise = kind === 'thrown' ? NativePromise.reject(result) : NativePromise.resolve(result);
    void thenInContext(promise, deliver, (error) => deliver(error, true));
  }

  /** Without a lease the value is not written: the store is away, or cannot hold it. */
  private keep(value: unknown): void {
    const { run, member, link } = this;
    if (run.hasEnded) return;
    const judged = judge(run, value);
    if (judged.failed) return void run.steps.settle(run, judged);
    this.tagsOfBatch = run.frame.delegate?.tags();
    let sentAt = 0;
    const done = (written: Written): void => {
      if (written === 'written' || written === 'fenced') this.vouchedAt = Math.max(this.vouchedAt, sentAt);
      this.isWritten = written === 'written';
      // A refresh can time out, or lose its callers, while the store is taking its value. Copies must not outlive that.
      if (run.hasEnded && run.call.purpose === 'refresh') this.links.invalidate(copyTags(this.address));
      const mayKeep =
        written === 'away' ? link.worksOffline() : written !== 'refused' && this.lastRead.mayKeep;
      this.settle(judged, mayKeep && member.options.local);
    };
    if (this.isMisfiled) done('refused');
    else offer(this, value, ttlOf(judged), () => (sentAt = clock.now), done);
  }

  /** In a run that is filed nowhere, so that later calls read the stale entry and do not wait for it. */
  private refreshApart(): void {
    const run = new Run(this.run.call.with({ purpose: 'background' }));
    const refresh = run.steps.begin(run);
    if (!(refresh instanceof Load)) return;
    refresh.lease = this.lease;
    refresh.foundEntry = true;
    refresh.fittingArguments = this.fittingArguments;
    this.lease = undefined;
    run.giveUpSlot();
    startWith(run, refresh);
  }
}

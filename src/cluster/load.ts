import { type Entry, Life } from '../cache/entry';
import { preserveArguments } from '../member/arguments';
import { copyToKeep } from '../member/copies';
import { partitionChanged } from '../member/partition';
import type { Loader } from '../run/loader';
import { produce } from '../run/origin';
import { Run } from '../run/run';
import { failFromMethod, startWith } from '../run/start';
import { settings } from '../support/settings';
import { Basis } from '../validity/basis';
import { clock } from '../validity/clock';
import { invalidateHere } from '../validity/invalidate';
import { type Address, copyTag } from './address';
import { Claim } from './claim';
import { type Copy, isWithin, unpack } from './entries';
import { Lease } from './lease';
import { type Link, TRUST_MS } from './link';
import type { Links } from './links';
import type { ReadResult } from './store';
import { Waiter } from './waiter';
import { hadUnstorableValue, writeBack } from './write-back';

const LONGEST_WAIT_MS = 30_000;

export interface Plan {
  /** Whether to run the method whatever the store has, and whoever holds the lease. */
  readonly seize: boolean;
  /** What must have happened before the store is read. */
  readonly after?: Promise<unknown> | undefined;
}

/** How things stood when a read was sent. */
interface Read {
  readonly callers: number;
  /** If memory was not trusted, an invalidation may never be heard. */
  readonly mayKeep: boolean;
  readonly time: number;
  readonly isUnsettled: ((tag: string) => boolean) | undefined;
}

/** One run's way through the store: read the entry, or take the lease and compute, or wait for its holder. */
export class Load implements Loader {
  readonly guard: Claim;
  private readonly link: Link;
  private readonly createdAt = performance.now();
  private readonly knownTags: readonly string[];
  /** Callers are numbered as they join. The store has vouched for the outcome to the first `vouchedFor`. */
  private callers = 0;
  private vouchedFor = 0;
  private lastRead: Read = { callers: 0, mayKeep: false, time: 0, isUnsettled: undefined };
  /** Set if the result turns out to be for other arguments than the key says. */
  private isMisfiled = false;
  private foundEntry = false;
  private stale: Copy | undefined;
  private lease: Lease | undefined;
  private waiter: Waiter | undefined;
  private reported = false;

  constructor(
    private readonly links: Links,
    private readonly run: Run,
    private readonly address: Address,
    private readonly plan: Plan,
    private readonly fittingArguments = preserveArguments(run.call, run.call.args),
  ) {
    this.link = links.linkFor(address.id);
    this.guard = new Claim(this.link, address, run.since);
    this.knownTags = [...run.tags, ...address.ownTags, ...address.impliedTags];
  }

  load(): void {
    (this.lease ? this.compute() : this.find()).catch((error: unknown) => this.run.fail(error));
  }

  admit(): () => boolean {
    const number = ++this.callers;
    // A young run can have missed no more than memory may.
    const isRecent =
      this.run.call.member.options.local &&
      (performance.now() - this.createdAt < TRUST_MS || this.link.trustsMemory());
    return () => !this.isMisfiled && (isRecent || number <= this.vouchedFor);
  }

  standIn(): Entry | undefined {
    const { run, stale } = this;
    if (!stale || !isWithin(stale, run.call.member.options.staleIfError) || this.guard.isVoid())
      return undefined;
    const basis = new Basis(stale.tags, run.since);
    const life = new Life(-Infinity, Infinity, 0, basis, undefined, undefined);
    return basis.isCurrent() ? { value: stale.value, result: undefined, life } : undefined;
  }

  discard(): void {
    if (!this.foundEntry) return;
    const [keyTag] = this.address.ownTags;
    invalidateHere([keyTag]);
    this.links.publish([keyTag]);
  }

  end(): void {
    this.lease?.release();
    this.waiter?.stop();
  }

  private async find(): Promise<void> {
    const { run, plan } = this;
    const { member } = run.call;
    const { ttl, staleWhileRevalidate } = member.options;
    let maxAge = run.purpose === 'refresh' ? 0 : typeof ttl === 'number' ? ttl : Infinity;
    if (plan.after) await plan.after;
    while (!run.hasEnded()) {
      const askedAt = Date.now();
      const found = await this.read(maxAge);
      this.stale = undefined;
      if (!found) return this.compute();
      const { entry } = found;
      this.foundEntry = entry !== undefined;
      this.lease = this.leaseIn(found);
      if (run.hasEnded()) return this.end();
      const copy = this.open(found, askedAt);
      if (copy && run.isBeingWritten(new Basis(copy.tags, clock.now))) return this.computeForWrite(copy);
      if (copy && run.purpose !== 'refresh' && isWithin(copy, 0)) return this.serve(copy, 'hit');
      if (entry && !this.lease && entry.age < Math.min(entry.ttl, maxAge)) {
        // It is fresh to the store, but of no use to today's code. Asking for a younger one yields the lease.
        maxAge = entry.age;
        continue;
      }
      if (copy && run.purpose === 'call' && isWithin(copy, staleWhileRevalidate)) {
        if (this.lease) this.refreshApart();
        return this.serve(copy, 'stale');
      }
      this.stale = copy;
      this.vouchedFor = this.lastRead.callers;
      if (this.lease || hadUnstorableValue(member)) return this.compute();
      await (this.waiter ??= new Waiter(this.link.store, this.address.id)).wait();
      if (this.waiter.isInVain) return this.compute();
    }
  }

  private read(maxAge: number): Promise<ReadResult | undefined> {
    const { link, address } = this;
    return link.ask(
      () => {
        const mayKeep = this.run.call.member.options.local && link.trustsMemory();
        this.lastRead = {
          callers: this.callers,
          mayKeep,
          time: clock.now,
          isUnsettled: this.links.unsettledTags(),
        };
        const seize =
          this.plan.seize || (!!this.waiter && performance.now() - this.createdAt >= LONGEST_WAIT_MS);
        return link.store.read({
          id: address.id,
          tags: this.knownTags,
          impliedTags: address.impliedTags,
          maxAge,
          seize,
        });
      },
      (late) => this.leaseIn(late)?.release(),
    );
  }

  private leaseIn({ lease }: ReadResult): Lease | undefined {
    return lease ? new Lease(this.link, this.address.id, lease) : undefined;
  }

  private open({ entry, unreadable }: ReadResult, askedAt: number): Copy | undefined {
    const { call } = this.run;
    const { isUnsettled } = this.lastRead;
    if (isUnsettled && entry?.tags.some(isUnsettled)) return undefined;
    let cause: unknown;
    try {
      if (!unreadable) return entry && unpack(this.link.store, call, entry, this.knownTags, askedAt);
    } catch (error) {
      cause = error;
    }
    if (!this.reported)
      call.member.meter.report(
        'MEMOKIT_ENTRY_UNREADABLE',
        'a stored entry could not be read, and is computed anew.',
        cause,
      );
    this.reported = true;
    return undefined;
  }

  private serve({ value, ttl, storedAt, tags }: Copy, as: 'hit' | 'stale'): void {
    const { run } = this;
    this.vouchedFor = this.lastRead.callers;
    run.learn(tags);
    if (run.purpose === 'call') run.call.member.meter.count(as);
    this.settle(value, this.lastRead.mayKeep ? ttl : 0, storedAt);
    if (as === 'hit') settings.onHit?.(run.call as never, value, storedAt);
  }

  private settle(value: unknown, ttl: number, storedAt: number): void {
    // The store has vouched for the value up to the read, even if the run began before this process heard it.
    const basis = this.run.frame.basis();
    if (basis && this.link.hearingSince <= this.lastRead.time)
      basis.since = Math.max(basis.since, this.lastRead.time);
    this.run.succeed(value, { ttl, storedAt, guard: this.guard });
  }

  /** The call is inside a write that is going to invalidate the stored entry. With its tags, the result stays private. */
  private computeForWrite({ tags }: Copy): Promise<void> {
    this.lease?.release();
    this.lease = undefined;
    this.run.learn(tags);
    return this.compute();
  }

  /** Without a lease the result is not written: the store is away, or cannot hold it. */
  private async compute(): Promise<void> {
    const { run, lease, link, address } = this;
    if (run.hasEnded()) return;
    if (!run.holdsPartition()) throw partitionChanged(run.call.member);
    const args = this.fittingArguments();
    this.isMisfiled = !args;
    if (!lease) this.vouchedFor = this.callers;
    lease?.keepRenewing();
    let value: unknown;
    try {
      value = await produce(run, args ?? run.call.args);
    } catch (error) {
      return void failFromMethod(run, error);
    }
    if (run.hasEnded()) return;
    const { ttl } = run.judge(value);
    const kept = copyToKeep(run.call, value);
    const storedAt = Date.now();
    let sentFor = 0;
    const result = { value, ttl, knownTags: this.knownTags, onSend: () => (sentFor = this.callers) };
    const outcome = args ? await writeBack(link, run, address, lease, result) : 'refused';
    if (outcome === 'written' || outcome === 'fenced') this.vouchedFor = Math.max(this.vouchedFor, sentFor);
    // Other processes hold the old value in memory. If the new one could not take its place, it has to go.
    if (run.purpose === 'refresh')
      this.links.publish([outcome === 'written' ? copyTag(address.id) : address.ownTags[0]]);
    const mayKeep = outcome === 'away' ? link.worksOffline() : outcome !== 'refused' && this.lastRead.mayKeep;
    this.settle(kept, mayKeep && run.call.member.options.local ? ttl : 0, storedAt);
  }

  /** In a run that is filed nowhere, so that later calls read the stale entry and do not wait for it. */
  private refreshApart(): void {
    const run = new Run(this.run.call, 'background');
    const refresh = new Load(this.links, run, this.address, { seize: false }, this.fittingArguments);
    refresh.lease = this.lease;
    refresh.foundEntry = true;
    this.lease = undefined;
    run.returned(false);
    startWith(run, refresh);
  }
}

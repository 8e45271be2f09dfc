import { validThrough } from '../cache/clock';
import { Entry } from '../cache/entry';
import { type RemoteRun, Run, type Terms } from '../flight/run';
import { refresh } from '../flight/start';
import { sameKey } from '../keys/key';
import { later, type Timer } from '../support/timer';
import { ignore, isObject } from '../support/values';
import { type Copy, isWithin, pack, unpack } from './entries';
import type { Link } from './link';
import { snapshot } from './snapshot';
import type { ReadResult, Store } from './store';

const RENEW_MS = 1000;
const LONGEST_WAIT_MS = 30_000;
const FIRST_POLL_MS = 4;
const LONGEST_POLL_MS = 64;

/** Where a run's entry is, and the tags that are known before the run. */
export interface Address {
  readonly id: string;
  readonly tags: readonly string[];
}

/**
 * One run's way through the second tier: read, or take the lease and compute, or wait for its holder.
 * The lease both stops a stampede and fences the write, as in "Scaling Memcache at Facebook"
 * (Nishtala et al., NSDI 2013, section 3.2.1).
 */
export class Load implements RemoteRun {
  proven = 0;
  terms: Terms = { ttl: 0, tags: [] };
  onEnd: () => void = ignore;
  readonly createdAt = performance.now();
  /** Whether memory was trusted at the last read. If not, a message about this value may never come. */
  private mayKeep = false;
  /** The callers there were at the last read. */
  private readFor = 0;
  private stale: Copy | undefined;
  private reported = false;
  private original: unknown[] | undefined;

  constructor(
    private readonly store: Store,
    private readonly link: Link,
    private readonly run: Run,
    private readonly address: Address,
  ) {
    run.remote = this;
    try {
      if (run.args.some(isObject)) this.original = snapshot(run.args);
    } catch {
      this.original = run.args;
    }
  }

  /** `after` is what must reach the store first. */
  async value(after: unknown): Promise<unknown> {
    const { run } = this;
    const { ttl, staleWhileRevalidate } = run.policy.options;
    let maxAge = typeof ttl === 'number' ? ttl : Infinity;
    if (after) await after;
    for (let pause = FIRST_POLL_MS; !run.ended;) {
      const askedAt = Date.now();
      const found = await this.read(maxAge);
      this.stale = undefined;
      if (!found) return this.compute(undefined);
      const { entry, lease } = found;
      const copy = this.open(found, askedAt);
      if (run.ended || (copy && isWithin(copy, 0))) {
        if (lease) this.release(lease);
        return copy && this.serve(copy, 'hit');
      }
      if (entry && !lease && entry.age < Math.min(entry.ttl, maxAge)) {
        // Fresh to the store, but of no use to today's code: ask again, for the lease.
        maxAge = entry.age;
        continue;
      }
      if (copy && !run.background && isWithin(copy, staleWhileRevalidate)) {
        if (lease) this.refreshApart(lease);
        return this.serve(copy, 'stale');
      }
      this.stale = copy;
      this.proven = this.readFor;
      if (lease) return this.compute(lease);
      await new Promise<void>((resume) => setTimeout(resume, pause));
      pause = Math.min(pause * 2, LONGEST_POLL_MS);
    }
    return undefined;
  }

  fallback(): Entry | undefined {
    const { run, stale } = this;
    // Judged by the clock, since a run that timed out no longer holds its tags.
    const usable =
      stale &&
      isWithin(stale, run.policy.options.staleIfError) &&
      validThrough([...this.address.tags, ...stale.terms.tags], run.since) === Infinity;
    return usable ? new Entry(run.key, undefined, stale.value, undefined) : undefined;
  }

  private read(maxAge: number): Promise<ReadResult | undefined> {
    return this.link.ask(() => {
      this.mayKeep = this.run.policy.options.local && this.link.trustsMemory();
      this.readFor = this.run.callers;
      const seize = performance.now() - this.createdAt >= LONGEST_WAIT_MS;
      return this.store.read({ id: this.address.id, tags: this.address.tags, maxAge, seize });
    });
  }

  private open({ entry, unreadable }: ReadResult, askedAt: number): Copy | undefined {
    let cause: unknown;
    try {
      if (!unreadable) return entry && unpack(this.store, this.run, entry, this.address.tags, askedAt);
    } catch (error) {
      cause = error;
    }
    if (!this.reported) {
      this.run.policy.meter.report(
        'MEMOKIT_ENTRY_UNREADABLE',
        'a stored entry could not be read, and is computed anew.',
        cause,
      );
    }
    this.reported = true;
    return undefined;
  }

  private serve({ value, terms }: Copy, as: 'hit' | 'stale'): unknown {
    const { meter } = this.run.policy;
    this.proven = this.readFor;
    this.terms = this.mayKeep ? terms : { ttl: 0, tags: terms.tags };
    if (!this.run.background) {
      meter[as === 'hit' ? 'hits' : 'staleHits']++;
      meter.announce(as);
    }
    return value;
  }

  /** Without a lease the store is away, and the result is kept nowhere. */
  private async compute(lease: string | undefined): Promise<unknown> {
    const { run } = this;
    if (run.ended) return undefined;
    const fitsKey = this.restoreArguments();
    if (!lease) this.proven = run.callers;
    const stopRenewing = lease ? this.keepRenewing(lease) : ignore;
    this.onEnd = () => {
      stopRenewing();
      if (lease) this.release(lease);
    };
    run.begin();
    const value = await run.policy.method.apply(run.self, run.methodArguments());
    if (run.ended) return value;
    if (!fitsKey) {
      // The result is for other arguments, so those who joined ask again.
      run.validThrough = -1;
      return value;
    }
    const terms = { ...run.termsFor([value]), storedAt: Date.now() };
    this.terms = { ttl: 0, tags: terms.tags };
    if (!lease) return value;

    this.onEnd = ignore;
    stopRenewing();
    const entry = pack(this.store, run, value, terms.ttl);
    let writtenFor = 0;
    const accepted = await this.link.ask(() => {
      writtenFor = run.callers;
      return this.store.write(this.address.id, lease, [...this.address.tags, ...terms.tags], entry);
    });
    if (accepted) this.proven = writtenFor;
    if (accepted && entry && this.mayKeep) this.terms = terms;
    return value;
  }

  /**
   * The method starts a round trip after the call, when its caller may have reused an argument. It then
   * gets them as they were. False if even those no longer give the run's key.
   */
  private restoreArguments(): boolean {
    const { run, original } = this;
    const fitsKey = (args: unknown[]): boolean => {
      try {
        return sameKey(run.policy.keyFor(run.self, args), run.key);
      } catch {
        return false;
      }
    };
    if (fitsKey(run.args)) return true;
    if (!original || !fitsKey(original)) return false;
    run.args = original;
    return true;
  }

  /** In a run that owns no key, so that later calls read the stale entry rather than join and wait. */
  private refreshApart(lease: string): void {
    this.restoreArguments();
    const { policy, key, self, args, signals } = this.run;
    const run = new Run(policy, undefined, key, self, args).open(signals);
    refresh(run, () => new Load(this.store, this.link, run, this.address).compute(lease));
  }

  private keepRenewing(lease: string): () => void {
    let timer: Timer;
    const renew = (): void => {
      const next = (timer = later(renew, RENEW_MS));
      void this.link
        .ask(() => this.store.renew(this.address.id, lease))
        .then((held) => held === false && clearTimeout(next));
    };
    timer = later(renew, RENEW_MS);
    return () => clearTimeout(timer);
  }

  private release(lease: string): void {
    void this.link.ask(() => this.store.write(this.address.id, lease, []));
  }
}

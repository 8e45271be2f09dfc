import { Basis, basisOfList } from '../validity/basis';
import type { Watch } from '../validity/watch';

/** Collects what one run is built from: its own tags, and whatever the cached calls inside it pass on. */
export class Frame {
  /** Whether it called a partitioned member, so that its result may be one tenant's. */
  sawPartition = false;
  /** Whether it called a member that bypassed its cache, so that its result may be uncommitted. */
  sawBypass = false;
  /** When the oldest deduplicated run that it joined began. That run may have read before an invalidation. */
  sharedSince = Infinity;
  /** When the oldest thing began that it took from this process's memory. */
  inheritedSince = Infinity;
  /** Whether its method has called `addTags`, and so may well do that again. */
  addsTags = false;
  /** The frames of the runs that it is waiting for, and of those that wait for it. */
  inner: Set<Frame> | undefined = undefined;
  outer: Set<Frame> | undefined = undefined;
  /** Called before it first waits for a run. Until then it can be in no cycle, so who waits for it need not be known. */
  onFirstWait: (() => void) | undefined = undefined;
  private open = true;
  private own: Basis[] | undefined = undefined;
  /** The parts that `basis` has already merged, and those that came since. */
  private merged: Basis | undefined = undefined;
  private added: Set<Basis> | undefined = undefined;
  private watches: Set<Watch> | undefined = undefined;

  /** A lower `serial` means an earlier run. `since` is when the run began, by the logical clock. */
  constructor(
    readonly serial: number,
    private readonly follows: boolean,
    private since: number,
  ) {}

  isOpen(): boolean {
    return this.open;
  }

  /** Adds tags of the run's own, which count from `since`. Undefined stands for tags that could not be read. */
  carry(tags: readonly string[] | undefined, since: number, isFixedList = false): void {
    if (!tags) return this.add(Basis.unknown(since));
    if (tags.length === 0) return;
    const basis = isFixedList ? basisOfList(tags, since) : new Basis(tags, Math.min(since, this.sharedSince));
    if (this.open) (this.own ??= []).push(basis);
    this.add(basis);
  }

  /** Adds tags that the run's method names itself. */
  addTags(tags: readonly string[]): void {
    this.addsTags = true;
    this.carry(tags, this.since);
  }

  /** A synchronous run gets its frame only when it needs one, so it may have begun before that. */
  beganAt(time: number): void {
    if (time < this.since) this.judgeOwnFrom((this.since = time));
  }

  /** Takes on what an inner call's value was built from. */
  takeOn(basis: Basis | undefined, watch?: Watch): void {
    if (this.follows) this.inherit(basis, watch);
  }

  /** Takes over all that `other` has collected, which did this run's work for it. */
  takeOver(other: Frame): void {
    this.inherit(other.basis(), other.watch());
    if (other.sawPartition) this.sawPartition = true;
    this.backdate(other.sharedSince);
  }

  /** Gives an outer run what this one has been built from so far. */
  passTo(outer: Frame): void {
    outer.takeOn(this.basis(), this.watch());
    if (this.sawPartition) outer.sawPartition = true;
  }

  /** Judges the run's own tags from an earlier time, since it uses data that was read from then on. */
  backdate(time: number): void {
    if (!this.open || time >= this.sharedSince) return;
    this.sharedSince = time;
    this.inheritedSince = Math.min(this.inheritedSince, time);
    this.judgeOwnFrom(time);
  }

  /** All that has been collected so far. A lone part is reused, so a layer that adds no tag costs no memory. */
  basis(): Basis | undefined {
    if (this.added) {
      const parts = [...this.added];
      if (this.merged && !this.added.has(this.merged)) parts.push(this.merged);
      this.merged = parts.length === 1 ? parts[0] : new Basis(parts, parts[0].since);
      this.added = undefined;
    }
    return this.merged;
  }

  watch(): Watch | undefined {
    const watches = this.watches && [...this.watches];
    return watches?.length === 1 ? watches[0] : watches;
  }

  /** Timers and sockets can hold a frame long after its run, so it lets go of all that it has. */
  close(): void {
    this.open = false;
    this.onFirstWait = this.own = this.merged = this.added = this.watches = undefined;
  }

  private inherit(basis: Basis | undefined, watch: Watch | undefined): void {
    if (!this.open) return;
    if (watch) (this.watches ??= new Set()).add(watch);
    if (!basis) return;
    this.inheritedSince = Math.min(this.inheritedSince, basis.since);
    this.add(basis);
  }

  private judgeOwnFrom(time: number): void {
    for (const { parts, since } of this.own ?? []) if (time < since) this.add(new Basis(parts, time));
  }

  private add(basis: Basis): void {
    if (!this.open || basis === this.merged) return;
    if (this.merged) (this.added ??= new Set()).add(basis);
    else this.merged = basis;
  }
}

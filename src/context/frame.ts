import { clock } from '../dependencies/clock';
import { areCurrent, type Dependency } from '../dependencies/dependency';
import { setOfList, TagSet } from '../dependencies/tag-set';

/** A long run merges what it has collected after this many parts, so that repeats take no room. */
const MOST_UNMERGED = 1024;

/** A run's wait for the run of another frame. */
export interface Wait {
  /** The frame of the run that waits, if the caller is inside one. */
  readonly outer: Frame | undefined;
  readonly isWaiting: boolean;
  /** It rises with each wait that could close a cycle, and is 0 for the others. */
  serial: number;
}

/** Collects the dependencies of one run: its own, and whatever the cached calls inside it pass on. */
export class Frame {
  isOpen = true;
  /** Whether it takes on the dependencies of inner calls. */
  follows = true;
  /** Whether it called a partitioned member, so that its result may be one tenant's. */
  sawPartition = false;
  /** Whether it called a member that bypassed its cache, so that its result may be uncommitted. */
  sawBypass = false;
  /** Whether more tags are likely to come, as when it has waited for an inner run. */
  learnsLater = false;
  /** When the oldest thing began that it took from this process's memory. */
  inheritedSince: number | undefined = undefined;
  /** Knows who waits for the work that is done in this frame. */
  owner: { readonly callers: readonly Wait[] } | undefined = undefined;
  /** The frame in which its work is done together with that of others, as in a batch. */
  delegate: Frame | undefined = undefined;
  /** The tags that it has named itself. */
  ownTags: readonly string[] | Set<string> | undefined = undefined;
  private merged: TagSet | undefined = undefined;
  private unmerged: Set<TagSet> | undefined = undefined;
  /** The dependencies that are no tags. It is a list while they are merged by kind. */
  private rest: readonly Dependency[] | Set<Dependency> | undefined = undefined;

  /** Its data was read from `since` on, by the logical clock, so its own tags are judged from then. */
  constructor(
    public since: number,
    private isAsynchronous = false,
  ) {}

  /** Adds tags of the run's own. Undefined stands for tags that could not be read, and outdates the run. */
  addTags(tags: readonly string[] | undefined, isFixedList = false): void {
    if (!tags) return this.addSet(TagSet.unknown(this.since));
    if (tags.length === 0 || !this.isOpen) return;
    this.addSet(isFixedList ? setOfList(tags, this.since) : new TagSet(tags, this.since));
    if (!this.ownTags) this.ownTags = tags;
    else {
      const own = this.ownTags instanceof Set ? this.ownTags : (this.ownTags = new Set(this.ownTags));
      for (const tag of tags) own.add(tag);
    }
  }

  /** Adds a dependency of the run's own, if it is of a kind that passes on to this run. */
  add(dependency: Dependency): void {
    const { kind } = dependency;
    if (!kind || !this.isOpen || (kind.isSynchronous && this.isAsynchronous)) return;
    const rest = this.rest instanceof Set ? this.rest : (this.rest = new Set(this.rest));
    if (rest.add(dependency).size > MOST_UNMERGED) this.others();
  }

  /** Takes on what an inner call's value was built from. */
  takeOn(tags: TagSet | undefined, others?: Iterable<Dependency>): void {
    if (this.follows) this.inherit(tags, others);
  }

  /** Takes over all that `other` has collected, which did this run's work for it. */
  takeOver(other: Frame): void {
    this.inherit(other.tags(), other.others());
    if (other.sawPartition) this.sawPartition = true;
    if (other.since < this.since) this.backdate(other.since);
  }

  /** Gives an outer run what this one has been built from so far. */
  passTo(outer: Frame): void {
    outer.takeOn(this.tags(), this.others());
    outer.sawPartition ||= this.sawPartition;
    outer.sawBypass ||= this.sawBypass;
  }

  /** For a run that uses data which was read from `time` on. That may be before the run itself began. */
  backdate(time: number): void {
    this.inheritedSince = Math.min(this.inheritedSince ?? time, time);
    if (time >= this.since) return;
    this.since = time;
    if (this.ownTags) this.addSet(new TagSet([...this.ownTags], time));
  }

  /** For a run that has turned out not to return a plain value. */
  becomeAsynchronous(): void {
    const { rest } = this;
    this.isAsynchronous = true;
    this.rest = undefined;
    if (rest) this.inherit(undefined, rest);
  }

  isCurrent(): boolean {
    return areCurrent(this.tags(), this.rest);
  }

  /** Whether an outer run has anything to take on. */
  hasNews(): boolean {
    return (this.merged ?? this.rest) !== undefined || this.sawPartition || this.sawBypass;
  }

  /** All its tags so far. A lone set is reused, so a member that adds no tag costs no memory. */
  tags(): TagSet | undefined {
    if (this.unmerged) {
      const parts = [...this.unmerged];
      const groups = parts.length < MOST_UNMERGED ? parts : [new TagSet(parts, clock.now)];
      this.merged = new TagSet(groups.concat(this.merged!), clock.now);
      this.unmerged = undefined;
    }
    return this.merged;
  }

  /** Its other dependencies, one for each kind. */
  others(): readonly Dependency[] | undefined {
    if (!(this.rest instanceof Set)) return this.rest;
    const collected = [...this.rest];
    const kinds = [...new Set(collected.map(({ kind }) => kind!))];
    return (this.rest = kinds.map((kind) => kind.merge(collected.filter((each) => each.kind === kind))));
  }

  /** Timers and sockets can hold a frame long after its run, so it lets go of all that it has. */
  close(): void {
    this.isOpen = false;
    this.owner = this.delegate = this.ownTags = this.merged = this.unmerged = this.rest = undefined;
  }

  private inherit(tags: TagSet | undefined, others: Iterable<Dependency> | undefined): void {
    if (others) for (const dependency of others) this.add(dependency);
    if (!tags) return;
    this.inheritedSince = Math.min(this.inheritedSince ?? tags.since, tags.since);
    this.addSet(tags);
  }

  private addSet(set: TagSet): void {
    if (!this.isOpen || set === this.merged) return;
    if (!this.merged) this.merged = set;
    else if ((this.unmerged ??= new Set()).add(set).size >= MOST_UNMERGED) this.tags();
  }
}

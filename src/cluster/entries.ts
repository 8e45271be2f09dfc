// Turns results into a store's entries and writes those that may be written, and turns entries back into results.
import { ANYTHING, clock, EVERYTHING, isOwnTag } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { tagsIn } from '../dependencies/tag-index';
import { TagSet } from '../dependencies/tag-set';
import { isKeepable, isPrivate } from '../kernel/run';
import type { Member, Outcome, Run } from '../kernel/steps';
import { firstDifference } from '../keys/key';
import { earliestAmong, expiryAt } from '../layers/follow';
import { reportUnstorable } from '../layers/named';
import { tagsOfResult } from '../layers/tags';
import type { Definition } from '../member/definition';
import { type Options, staleFor } from '../member/options';
import { type Entry, Lifetime } from '../storage/entry';
import { type Address, Fence } from './address';
import type { Lease, TagLists } from './lease';
import type { Link } from './link';
import { DERIVED } from './rounds';
import type { ReadResult, Store, StoredEntry } from './store';

/** Every entry expires, also when a `ttl` function says Infinity. */
const LONGEST_LIFE_MS = 365 * 864e5;

type Found = NonNullable<ReadResult['entry']>;

/** One run's dealings with the store. */
export interface Trip {
  readonly run: Run;
  readonly link: Link;
  readonly address: Address;
  /** The tags that its member named before it began. */
  readonly namedTags: readonly string[];
  /** Those and memokit's own. */
  readonly knownTags: readonly string[];
  readonly lease: Lease | undefined;
  /** What the method of a batch has taken on, and so each of its ids. */
  readonly tagsOfBatch: TagSet | undefined;
  /** Takes the next step in the caller's context, and fails the run if it throws. */
  goOn<T>(promise: Promise<T>, step: (value: T) => void): void;
}

/** An entry from the store, decoded. */
export interface Copy {
  readonly value: unknown;
  readonly ttl: number;
  readonly storedAt: number;
  /** When the first of the values that it used expires. */
  readonly usedUntil: number;
  /** The tags that it passes on: its own, and those that it has in common with the rest of its batch. */
  readonly tags: readonly string[];
  readonly commonTags: readonly string[] | undefined;
  /** Whether an invalidation that is under way may yet end it. Callers may have it, but nothing may be kept of it. */
  readonly isUnsettled: boolean;
}

export const allTagsOf = (found: Pick<Found, 'commonTags'> & Pick<Copy, 'tags'>): readonly string[] =>
  found.commonTags ? [...found.tags, ...found.commonTags] : found.tags;

/** Whether a copy may be handed out, if up to `grace` ms past its ttl will do. */
export const isWithin = ({ ttl, storedAt }: Copy, grace: number): boolean =>
  Date.now() < storedAt + ttl + grace;

export function lifetimeOf({ ttl, storedAt }: Copy, { options }: Definition): Lifetime {
  const lifetime = new Lifetime(storedAt, storedAt + ttl);
  lifetime.staleFor = staleFor(options);
  return lifetime;
}

/** Undefined if the copy may no longer stand in for a failure of the run that read it. */
export function asStandIn(copy: Copy, run: Run): Entry | undefined {
  const member = memberOf(run);
  if (!isWithin(copy, member.options.staleIfError) || !run.fence!.isCurrent()) return undefined;
  const lifetime = lifetimeOf(copy, member);
  lifetime.tags = new TagSet(allTagsOf(copy), run.since);
  lifetime.others = [expiryAt(lifetime.freshUntil)];
  if (!lifetime.isCurrent()) return undefined;
  if (copy.isUnsettled) lifetime.tags = TagSet.unknown(run.since);
  return { value: copy.value, result: undefined, lifetime };
}

/** For how many milliseconds a value is fresh. The difference of two dates is exact only to a microsecond. */
export const ttlOf = ({ lifetime }: Outcome): number =>
  lifetime ? Math.max(0, Math.round((lifetime.freshUntil - lifetime.storedAt) * 1e3) / 1e3) : Infinity;

/** The tag of an entry whose value did not go through the member's codec. */
const NOT_ENCODED = 'memokit:not-encoded';

/** With this tag an entry says how many milliseconds were left of the values that it used, if less than its own ttl. */
const USED_FOR = 'memokit:used-for:';

/** A codec is mostly written for the case that something was found, and would make an empty entity of null. */
function codecLoses(codec: NonNullable<Options['codec']>, value: unknown): boolean {
  try {
    return (value === null || value === undefined) && codec.decode(codec.encode(value)) !== value;
  } catch {
    return true;
  }
}

/** An entry whose `tags` are to be stored with its others. */
type Packed = StoredEntry & { tags: string[] };

/** The member of a run that goes through a store. */
export const memberOf = (run: Run): Definition => run.call.member as Definition;

/** Undefined, and reported, if the value cannot be stored. */
export function pack(store: Store, run: Run, value: unknown, ttl: number): Packed | undefined {
  const { options } = memberOf(run);
  const skipsCodec = options.codec && codecLoses(options.codec, value);
  const usedFor = Math.floor(earliestAmong(run.frame.others()) - Date.now());
  try {
    return {
      value: store.serialize(options.codec && !skipsCodec ? options.codec.encode(value) : value),
      tags: [...(skipsCodec ? [NOT_ENCODED] : []), ...(usedFor < ttl ? [USED_FOR + usedFor] : [])],
      ttl: Math.min(ttl, LONGEST_LIFE_MS),
      keepFor: Math.min(ttl + staleFor(options), LONGEST_LIFE_MS),
    };
  } catch (error) {
    return void reportUnstorable(run.call.member, error);
  }
}

function carries(entry: Found, tags: readonly string[]): boolean {
  const carried = tags.length > 16 ? new Set(entry.tags) : undefined;
  return tags.every((tag) => carried?.has(tag) ?? entry.tags.includes(tag));
}

/** Throws if the entry is unreadable. Undefined if it lacks a tag that today's code would invalidate it by. */
export function unpack(trip: Trip, entry: Found, askedAt: number, isUnsettled: boolean): Copy | undefined {
  const { run, link, namedTags, knownTags } = trip;
  const member = memberOf(run);
  const { codec, ttl } = member.options;
  const stored = link.store.deserialize(entry.value);
  const value = codec && !entry.tags.includes(NOT_ENCODED) ? codec.decode(stored) : stored;
  const resultTags = tagsOfResult(member, run.call, value);
  // Most entries have just the tags that they were asked for with.
  const isPlain = firstDifference(entry.tags, knownTags) === undefined;
  if (!resultTags || !carries(entry, resultTags) || !(isPlain || carries(entry, knownTags))) return undefined;
  const storedAt = askedAt - entry.age;
  const usedFor = isPlain ? undefined : entry.tags.find((tag) => tag.startsWith(USED_FOR));
  return {
    value,
    // A `ttl` function has had its say when the entry was stored. Asked again it would count from now.
    ttl: typeof ttl === 'number' ? Math.min(entry.ttl, ttl) : entry.ttl,
    storedAt,
    usedUntil: usedFor ? storedAt + Number(usedFor.slice(USED_FOR.length)) : Infinity,
    tags: isPlain ? namedTags : entry.tags.filter((tag) => !isOwnTag(tag)),
    commonTags: entry.commonTags,
    isUnsettled,
  };
}

/** `fenced` means that nothing was written, but that no invalidation has touched the value. */
export type Written = 'written' | 'fenced' | 'refused' | 'away';

/** These members do not wait for another process's run, from which no value is likely to come. */
export const unstorable = new WeakSet<Member>();

/** Fewer tags than this are repeated in each entry of a batch, which is then read in one round trip. */
const FEWEST_COMMON_TAGS = 33;

/** Each set is listed once for all the ids of its batch. There is no list if it is better repeated. */
const commonLists = new WeakMap<TagSet, readonly string[] | undefined>();

function commonTagsOf({ link, tagsOfBatch: set }: Trip): readonly string[] | undefined {
  if (!set || set.weight < FEWEST_COMMON_TAGS || !link.store.writeInBatch) return undefined;
  if (!commonLists.has(set)) {
    const tags = tagsIn(set);
    commonLists.set(set, tags.length < FEWEST_COMMON_TAGS || tags.some(isOwnTag) ? undefined : tags);
  }
  return commonLists.get(set);
}

/** Undefined if the value may not be written. The process must have heard every invalidation from before the lease. */
function tagsToWrite(trip: Trip, ofEntry: readonly string[] = []): TagLists | undefined {
  const { link, run, address, knownTags } = trip;
  const { frame, since } = run;
  if (clock.clearedAt > since) return undefined;
  if ((frame.inheritedSince ?? Infinity) < link.hearingSince) invalidateHere([EVERYTHING]);
  if (run.hasEnded || isPrivate(run) || !isKeepable(run)) return undefined;
  if (frame.since < since && !new Fence(link, address, frame.since).isCurrent()) return undefined;
  if (link.owner.rounds && frame.inheritedSince !== undefined) ofEntry = [...ofEntry, DERIVED];
  // Most runs have learned no tag since they began.
  if (ofEntry.length === 0 && firstDifference(frame.tags()?.parts ?? [], trip.namedTags) === undefined)
    return { own: knownTags };
  const common = commonTagsOf(trip);
  const taken = tagsIn(frame.tags(), common && trip.tagsOfBatch);
  return taken.includes(ANYTHING)
    ? undefined
    : { own: [...new Set([...knownTags, ...taken, ...ofEntry])], common };
}

/** Tells `done` what became of the value. `onSend` is called as the store is asked, since its answer holds for that moment. */
export function offer(
  trip: Trip,
  value: unknown,
  ttl: number,
  onSend: () => void,
  done: (written: Written) => void,
): void {
  const { link, run, lease } = trip;
  const { member } = run.call;
  if (!link.isUp()) return done('away');
  const entry = ttl > 0 ? pack(link.store, run, value, ttl) : undefined;
  if (entry) unstorable.delete(member);
  else if (ttl > 0) unstorable.add(member);
  if (!lease || (ttl > 0 && !entry)) {
    lease?.release(true);
    onSend();
    // Hearing every invalidation up to now fences a value in memory as the store would.
    return trip.goOn(link.catchUp(), (hasHeard) =>
      done(!hasHeard ? 'away' : run.isCurrent() ? 'fenced' : 'refused'),
    );
  }
  const write = (hasHeard: boolean): void => {
    const tags = hasHeard && tagsToWrite(trip, entry?.tags);
    if (!tags) return done('refused');
    trip.goOn(lease.write(tags, entry, onSend), (isAccepted) =>
      done(isAccepted === undefined ? 'away' : !isAccepted ? 'refused' : entry ? 'written' : 'fenced'),
    );
  };
  // The store's fence covers invalidations after the lease. One from before it may not have reached the memory that
  // the value was built from. A hit on an untagged member leaves no trace in the run, and `invalidateAll` reaches
  // those too, so every run waits until that has been heard.
  if (lease.isCaughtUp()) write(true);
  else trip.goOn(link.catchUp(), write);
}

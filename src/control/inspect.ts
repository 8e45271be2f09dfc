// The ways to look at caches without using them: `describeCaches`, `stats` and `cacheOf().inspect`.
import { tagsIn } from '../dependencies/tag-index';
import { locate } from '../kernel/kernel';
import { Call } from '../kernel/steps';
import { type Definition, liveMembers } from '../member/definition';
import { membersOf } from '../member/registry';
import { readsMemory, tiers } from '../member/second-tier';
import { type CacheStats, COUNTERS, type Counts, Meter, type MissReason } from '../observe/meter';
import type { Cache } from '../storage/cache';
import type { Entry } from '../storage/entry';
import { badTarget, typeOf } from '../support/errors';
import { isFunction } from '../support/values';
import type { Inspection } from './handle-types';

export interface CacheDescription {
  member: string | symbol;
  kind: 'memoize' | 'dedupe' | 'batch';
  static: boolean;
  /** As they were given. */
  options: Readonly<Record<string, unknown>>;
}

function describe(target: object, isStatic: boolean): CacheDescription[] {
  const members = membersOf<Definition>(target);
  const overridden = ({ property, home }: Definition): boolean =>
    members.find((nearer) => nearer.property === property)!.home !== home;
  return members
    .filter((member) => member.property !== undefined && !overridden(member))
    .map((member) => ({
      member: member.property!,
      kind: member.site.batching ? 'batch' : member.memoizes ? 'memoize' : 'dedupe',
      static: isStatic,
      options: member.given,
    }));
}

/** Own and inherited members. With standard decorators, instance members appear once an instance exists. */
export function describeCaches(Class: { prototype: object }): CacheDescription[] {
  const fix = 'For an instance, pass its constructor';
  if (!isFunction(Class)) throw badTarget('describeCaches', 'a class', typeOf(Class), fix);
  return [...describe(Class.prototype, false), ...describe(Class, true)];
}

/** What one member, or the store, has counted. */
interface Source {
  readonly meter: Meter;
  readonly entries?: number | undefined;
  /** The share of the store that can be reached. */
  readonly availability?: number;
}

/** Of the members that are alive. One whose class is not known yet has no name to show. */
export function statsSources(): Source[] {
  const counted = new Set<object>();
  const members = liveMembers().filter(({ home, options, meter }) => home || options.name || meter.misses);
  // Members of one name share a cache, which counts once.
  const add = (sum: number, cache: Cache): number =>
    counted.size < counted.add(cache).size ? sum + cache.size : sum;
  const sources = members.map(({ meter, scope, slots }) => ({
    meter,
    entries: scope?.listed && !slots ? [...scope.listed].reduce(add, 0) : undefined,
  }));
  const { second } = tiers;
  return second ? [...sources, { meter: second.meter, availability: second.availability() }] : sources;
}

export function missesByReason(counts: Counts): Record<MissReason, number> {
  const { misses, expired, invalidated, bypassed } = counts;
  return { unseen: misses - expired - invalidated - bypassed, expired, invalidated, bypassed };
}

function rowOf(name: string, sources: Source[]): CacheStats {
  const total = new Meter(name);
  for (const { meter } of sources) for (const counter of COUNTERS) total[counter] += meter[counter];
  const { hits, misses, joins, staleHits, evictions, errors } = total;
  const row: CacheStats = { name, hits, misses, joins, staleHits, evictions, errors };
  const missesBy = missesByReason(total);
  if (missesBy.unseen < misses) row.missesBy = missesBy;
  if (sources.every(({ entries }) => entries !== undefined))
    row.entries = sources.reduce((sum, { entries }) => sum + entries!, 0);
  const availability = sources.at(-1)!.availability;
  if (availability !== undefined)
    row.store = availability === 1 ? 'up' : availability > 0 ? 'degraded' : 'down';
  return row;
}

/** One row for each member name, summed over instances. A store has a row too, named `memokit`. */
export function stats(): CacheStats[] {
  const byName = new Map<string, Source[]>();
  for (const source of statsSources()) {
    const { name } = source.meter;
    if (!byName.get(name)?.push(source)) byName.set(name, [source]);
  }
  return [...byName].map(([name, sources]) => rowOf(name, sources));
}

function describeEntry({ lifetime, storedAt = NaN }: Entry, state: 'fresh' | 'stale'): Inspection {
  const now = Date.now();
  const expiresIn = lifetime ? Math.min(lifetime.freshUntil, lifetime.keptUntil()) - now : Infinity;
  return { state, age: now - storedAt, expiresIn, tags: tagsIn(lifetime?.tags).sort() };
}

/** A call that only looks at its place. */
export function lookAt(member: Definition, self: unknown, args: unknown[]): Call {
  const call = locate(new Call(member, self, args));
  call.skipsMemory = !readsMemory(member);
  return call;
}

/** It goes in the order in which a call would: a value that is returned at once, a run, and a value that may stand in. */
export function inspectCall(member: Definition, self: object, args: unknown[]): Inspection | undefined {
  const call = lookAt(member, self, args);
  const fresh = call.find(0);
  if (fresh) return describeEntry(fresh, 'fresh');
  const run = call.runInProgress();
  if (run && (run.isCurrent() || !member.memoizes) && !call.find(member.options.staleWhileRevalidate)) {
    const age = Math.max(0, run.age(Date.now()));
    return { state: 'running', age, expiresIn: Infinity, tags: tagsIn(run.frame.tags()).sort() };
  }
  const stale = call.find(Infinity);
  return stale && describeEntry(stale, 'stale');
}

import type { CacheStats } from '../observe/meter';
import { MemokitError, typeOf } from '../support/errors';
import { isFunction } from '../support/values';
import { membersOf } from './definitions';
import { allMembers, type Member } from './member';

export interface CacheDescription {
  member: string | symbol;
  kind: 'memoize' | 'dedupe';
  static: boolean;
  /** As they were given. */
  options: Readonly<Record<string, unknown>>;
}

function describe(members: Member[], isStatic: boolean): CacheDescription[] {
  const overridden = ({ property, home }: Member): boolean =>
    members.find((nearer) => nearer.property === property)!.home !== home;
  return members
    .filter((member) => member.property !== undefined && !overridden(member))
    .map(({ property, memoizes, given }) => ({
      member: property!,
      kind: memoizes ? 'memoize' : 'dedupe',
      static: isStatic,
      options: given,
    }));
}

/** Own and inherited members. With standard decorators, instance members appear once an instance exists. */
export function describeCaches(Class: { prototype: object }): CacheDescription[] {
  if (!isFunction(Class)) {
    throw new MemokitError(
      'MEMOKIT_INVALID_TARGET',
      `describeCaches: expected a class, got ${typeOf(Class)}. For an instance, pass its constructor.`,
    );
  }
  return [...describe(membersOf(Class.prototype), false), ...describe(membersOf(Class), true)];
}

const COUNTERS = ['hits', 'misses', 'joins', 'staleHits', 'evictions', 'errors'] as const;

/** One row for each member name, summed over instances. */
export function stats(): CacheStats[] {
  const rows = new Map<string, CacheStats>();
  for (const ref of allMembers) {
    const member = ref.deref();
    // A member whose class is not known yet has neither its name nor any calls.
    if (!member || !(member.home || member.given.name || member.limits.meter.misses)) continue;
    const { meter } = member.limits;
    const row = rows.get(meter.name) ?? {
      name: meter.name,
      hits: 0,
      misses: 0,
      joins: 0,
      staleHits: 0,
      evictions: 0,
      errors: 0,
    };
    for (const counter of COUNTERS) row[counter] += meter[counter];
    rows.set(meter.name, row);
  }
  return [...rows.values()];
}

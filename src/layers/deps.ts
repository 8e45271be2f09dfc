// `deps`: what a value depends on in its instance. No invalidation announces a change, so each use reads them anew.
import { currentFrame } from '../context/context';
import { clock } from '../dependencies/clock';
import type { Dependency, DependencyKind } from '../dependencies/dependency';
import { TagSet } from '../dependencies/tag-set';
import { firstDifference } from '../keys/key';
import type { Definition, Layer } from '../member/definition';
import type { Cache } from '../storage/cache';
import { slotKey } from '../storage/slots';
import { badReturn } from '../support/errors';
import type { Method } from '../support/values';
import { InstanceMap } from '../support/weak';

/** Up to this many readings are always merged into one list. */
const FEW = 32;

/** Readings never end for good, so only a use of the value asks them. */
abstract class Read implements Dependency {
  get kind(): DependencyKind {
    return READINGS;
  }

  isCurrent(): boolean {
    return true;
  }
}

/** What one member's `deps` returned for one instance. */
class Reading extends Read {
  constructor(
    readonly deps: Method,
    readonly self: unknown,
    private readonly items: readonly unknown[] | undefined,
  ) {
    super();
  }

  holds(): boolean {
    return this.renewed() === this && this.items !== undefined;
  }

  /** Itself, if it is unchanged. */
  renewed(): Reading {
    try {
      const items = this.deps.call(this.self, this.self);
      return this.changedTo(Array.isArray(items) ? items : undefined);
    } catch {
      // The inner member reports this when the outer runs again.
      return this.changedTo(undefined);
    }
  }

  changedTo(items: unknown[] | undefined): Reading {
    if (items && this.items && firstDifference(items, this.items) === undefined) return this;
    return new Reading(this.deps, this.self, items?.slice());
  }
}

/** Several readings. A long list is shared and not copied, so a deep chain stays linear. */
class Readings extends Read {
  /** `size` counts shared readings more than once, and `counted` is the longest list without repeats among its parts. */
  constructor(
    readonly parts: readonly Read[],
    readonly size = parts.length,
    readonly counted = size,
  ) {
    super();
  }

  holds(): boolean {
    return readingsIn(this.parts).every((reading) => reading.holds());
  }
}

const sizeOf = (read: Read): number => (read instanceof Readings ? read.size : 1);

function readingsIn(parts: readonly Read[]): Reading[] {
  if (parts.every((part) => part instanceof Reading)) return parts as Reading[];
  const all = new Set(parts);
  for (const each of all) if (each instanceof Readings) for (const part of each.parts) all.add(part);
  return [...all].filter((each) => each instanceof Reading);
}

/**
 * Only a synchronous run itself can have changed what it read, as when it fills an object step by step.
 * That is no reason to run it again, so its value depends on the state that it left.
 */
function asLeft(readings: Reading[]): Reading[] {
  const seen = new Map<unknown, Method[]>();
  const isFirst = ({ self, deps }: Reading): boolean => {
    const known = seen.get(self) ?? [];
    return !known.includes(deps) && !!seen.set(self, [...known, deps]);
  };
  return readings.filter(isFirst).map((each) => each.renewed());
}

const READINGS: DependencyKind = {
  isSynchronous: true,
  merge(collected) {
    const all = collected as Read[];
    const long = all.filter((each) => sizeOf(each) > FEW);
    const counted = long.reduce((most, each) => Math.max(most, (each as Readings).counted), 0);
    const size = all.reduce((sum, each) => sum + sizeOf(each), 0);
    const shared = size > 2 * counted ? [] : long;
    const parts = [...shared, ...asLeft(readingsIn(all.filter((each) => !shared.includes(each))))];
    if (parts.length === 1) return parts[0];
    return shared.length ? new Readings(parts, size, counted) : new Readings(parts);
  },
};

/** What each member's `deps` last returned for each instance. This outlasts a new composition of the member. */
const readingsOf = new WeakMap<Definition, InstanceMap<Reading>>();

export const withDeps: Layer = (next, member) => {
  const { deps } = member.options;
  if (!deps) return undefined;
  const readings = readingsOf.get(member) ?? new InstanceMap();
  readingsOf.set(member, readings);
  return {
    storage(owner, self) {
      const storage = next.storage(owner, self);
      let reading: Reading | undefined;
      try {
        const items = deps.call(self, self);
        if (!Array.isArray(items)) throw badReturn('deps', 'an array', items);
        const last = readings.get(owner);
        reading = last ? last.changedTo(items) : new Reading(deps, self, items.slice());
        if (reading !== last) readings.add(owner, reading);
        if (last && reading !== last)
          void (member.slots ? storage!.delete(slotKey(owner)) : (storage as Cache).clear());
        return storage;
      } finally {
        // Without a reading the calling run could never tell that it is outdated, so it is not kept.
        currentFrame()?.takeOn(reading ? undefined : TagSet.unknown(clock.now), reading && [reading]);
      }
    },
  };
};

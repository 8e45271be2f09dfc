import type { Entry } from '../cache/entry';
import { Run } from '../flight/run';
import { adopt, resultKind } from '../flight/start';
import type { KeyMap } from '../keys/key-map';
import { settings } from '../observe/meter';
import { isObject, type Method } from '../support/values';
import { call } from './call';
import type { Member } from './member';

// These two take their arguments spread, so that a wrapper's `args` does not escape and a hit need not allocate it.
function findList<T extends Entry | Run>(map: KeyMap<T>, ...args: unknown[]): T | undefined {
  return map.getList(args);
}

function callWith(member: Member, self: unknown, ...args: unknown[]): unknown {
  return call(member, self, args);
}

/** Answers the commonest hit itself: one WeakMap lookup, then the arguments as they are, with no key built. */
function hitFirst(member: Member): Method {
  const {
    caches,
    limits: { meter },
  } = member;
  const owner = member.property === undefined ? member : undefined;
  return function (this: unknown, ...args: unknown[]): unknown {
    const cache = caches.current.get(owner ?? (this as object));
    if (cache !== undefined && settings.quiet) {
      const entry = args.length === 1 ? cache.getOne(args[0]) : findList(cache, ...args);
      if (entry !== undefined && cache.isUsable(entry, 0)) {
        cache.touch(entry);
        meter.hits++;
        return entry.result;
      }
    }
    return callWith(member, this, ...args);
  };
}

/** The same for @Dedupe, whose commonest call joins a run. */
function joinFirst(member: Member): Method {
  const {
    caches,
    limits: { meter },
  } = member;
  const owner = member.property === undefined ? member : undefined;
  return function (this: unknown, ...args: unknown[]): unknown {
    const runs = caches.current.get(owner ?? (this as object))?.runs;
    const run = runs && (args.length === 1 ? runs.getOne(args[0]) : findList(runs, ...args));
    if (run === undefined || !settings.quiet || member.feedsTags) return callWith(member, this, ...args);
    meter.joins++;
    return run.join!(undefined);
  };
}

function computeBare(member: Member, self: object): unknown {
  const {
    reading,
    limits: { meter },
  } = member;
  const startedAt = meter.missed();
  let value: unknown;
  let invalidated: boolean;
  reading.push(self);
  try {
    value = member.method.call(self);
  } catch (error) {
    meter.finished(startedAt, true);
    throw error;
  } finally {
    invalidated = reading.pop() !== self;
  }
  const kind = resultKind(value);
  if (kind !== 'value') {
    const run = new Run(member, invalidated ? undefined : member.cacheFor(self), [], self, []).open();
    run.startedAt = startedAt;
    return adopt(run, value, kind);
  }
  member.kind ??= kind;
  if (!invalidated) member.values.add(self, value === undefined ? member : value);
  meter.finished(startedAt, false);
  return value;
}

/** Whether the member's results go in `values`, where the member itself stands for undefined. */
export function keepsBareValues({ isGetter, memoizes, given, kind }: Member): boolean {
  return (
    isGetter &&
    memoizes &&
    (kind ?? 'value') === 'value' &&
    Object.keys(given).every((name) => name === 'name')
  );
}

function readBare(member: Member, self: unknown): unknown {
  if (!settings.enabled || !isObject(self)) return call(member, self, []);
  const value = member.values.get(self);
  if (value !== undefined) {
    member.limits.meter.hits++;
    member.limits.meter.announce('hit');
    return value === member ? undefined : value;
  }
  if (!member.home) member.locate(self);
  return (member.kind ?? 'value') === 'value' ? computeBare(member, self) : call(member, self, []);
}

/** A getter without options needs no cache: an instance costs one WeakMap entry, until a result is asynchronous. */
function bareGetter(member: Member): Method {
  const {
    values,
    limits: { meter },
  } = member;
  return function (this: unknown): unknown {
    const value = values.current.get(this as object);
    if (value === undefined || value === member || !settings.quiet) return readBare(member, this);
    meter.hits++;
    return value;
  };
}

/** Gives `wrapper` the name, length, Reflect metadata and `async` look of `original`. */
export function disguise(wrapper: Method, original: Method): Method {
  for (const property of ['name', 'length'] as const)
    Object.defineProperty(wrapper, property, { value: original[property] });
  for (const key of Reflect.getOwnMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  return Object.setPrototypeOf(wrapper, Object.getPrototypeOf(original));
}

/** The function that takes the method's place. Its way in is chosen once, so unused options cost nothing. */
export function wrap(member: Member, original: Method): Method {
  const { key, deps, clone, scope } = member.options;
  const everyCall = function (this: unknown, ...args: unknown[]): unknown {
    return call(member, this, args);
  };
  const direct = !key && !deps && !clone && scope === 'instance';
  return disguise(
    keepsBareValues(member)
      ? bareGetter(member)
      : direct
        ? (member.memoizes ? hitFirst : joinFirst)(member)
        : everyCall,
    original,
  );
}

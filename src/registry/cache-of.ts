import type { Entry } from '../cache/entry';
import { copyOf } from '../flight/callbacks';
import type { LoadingCache } from '../flight/loading-cache';
import { replayOf } from '../flight/observable';
import { remoteFor, trustsMemory } from '../flight/policy';
import { Run } from '../flight/run';
import type { Key } from '../keys/key';
import { settings } from '../observe/meter';
import { invalidOption, invalidTarget, show, typeOf } from '../support/errors';
import { isObject, lineage } from '../support/values';
import { findBare, keepBare, keepsBareValues } from './bare-getter';
import { classOf, labelOf, ownMembers } from './definitions';
import { forget } from './forget';
import type { Member } from './member';
import type { CacheHandle, HandleOf, Untyped } from './handle-types';

/** Every definition under a name, the one that calls reach first. Throws if there is none. */
export function membersNamed(where: string, target: unknown, name: unknown): Member[] {
  const all = isObject(target)
    ? (name === undefined ? [target] : lineage(target)).flatMap((home) => [...ownMembers(home)].reverse())
    : [];
  const members = all.filter(({ property }) => property === (typeof name === 'number' ? `${name}` : name));
  if (members.length) return members;
  const known = [...new Set(all.flatMap(({ property }) => (property ? labelOf(undefined, property) : [])))];
  const problem =
    name === undefined || !isObject(target)
      ? `expected an instance or a class and a member's name, or a function from memoize(), got ${typeOf(target)}.`
      : `${classOf(typeof target === 'function' ? target : (Object.getPrototypeOf(target) ?? {})).name} has no cached member ` +
        `${typeof name === 'symbol' ? name.toString() : show(name)}. It has: ${known.join(', ') || 'none'}. ` +
        'Pass the instance for an instance member, and the class for a static one.';
  throw invalidTarget(where, problem);
}

function resultFor(member: Member, value: unknown): unknown {
  if (member.kind === 'observable') return replayOf(member, [value]);
  return member.kind === 'promise' ? Promise.resolve(value) : value;
}

function handleFor(members: Member[], self: object): CacheHandle<unknown[], unknown> {
  const member = members.find(({ memoizes }) => memoizes) ?? members[0];
  const mayReadCache = (): boolean => !keepsBareValues(member) && trustsMemory(member);

  const withCache = <T>(
    args: unknown[] | undefined,
    use: (cache: LoadingCache, key: Key) => T,
  ): T | undefined => {
    try {
      const key = args && member.keyFor(self, args);
      const cache = member.cacheFor(self);
      return cache && use(cache, key);
    } catch (error) {
      member.meter.reportThrown('`key`, `deps` or reading the arguments', error);
      return undefined;
    }
  };

  const find = (args: unknown[]): Pick<Entry, 'value'> | undefined =>
    findBare(member, self) ??
    (mayReadCache() ? withCache(args, (cache, key) => cache.find(key, 0)) : undefined);

  const set = (args: unknown[], value: unknown): void => {
    if (!Array.isArray(args))
      throw invalidOption(
        'cacheOf().set',
        `expected an array of arguments, got ${typeOf(args)}. Write set([id], value).`,
      );
    for (const each of members) {
      // Seeding one request is no reason to empty the others.
      if (each.options.scope !== 'request') forget(each, self, args);
    }
    if (!member.kind || !settings.enabled) return;
    if (keepsBareValues(member)) return keepBare(member, self, value);
    withCache(args, (cache, key) => {
      cache.delete(key);
      const run = new Run(member, cache, key, self, args).open();
      const copy = copyOf(member, value, cache, key);
      if (run.owner) remoteFor(member)?.put(run, copy);
      run.keep([copy], resultFor(member, copy));
    });
  };

  return {
    has: (...args) => find(args) !== undefined,
    peek(...args) {
      const entry = find(args);
      return entry && copyOf(member, entry.value);
    },
    set,
    delete(...args) {
      const found = find(args) !== undefined;
      for (const each of members) forget(each, self, args);
      return found;
    },
    clear: () => members.forEach((each) => forget(each, self)),
    get size() {
      if (findBare(member, self)) return 1;
      return mayReadCache() ? (withCache(undefined, (cache) => cache.sweep(Date.now())) ?? 0) : 0;
    },
  };
}

/** The cache of a function from `memoize` or `dedupe`. */
export function cacheOf<F extends (...args: never[]) => unknown>(memoized: F): HandleOf<F>;
/** The cache of a member of an instance, or of a static member of a class. */
export function cacheOf<K extends PropertyKey, T extends Record<K, unknown>>(
  target: T,
  member: K,
): HandleOf<T[K]>;
/** For `private` members, which types cannot name: `cacheOf(this as object, 'member')`. */
export function cacheOf<T extends object>(
  target: T & Untyped<T>,
  member: string | symbol,
): CacheHandle<unknown[], unknown>;
export function cacheOf(target: object, name?: PropertyKey): unknown {
  return handleFor(membersNamed('cacheOf', target, name), target);
}

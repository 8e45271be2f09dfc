import type { Entry } from '../cache/entry';
import { Run } from '../flight/run';
import { start } from '../flight/start';
import type { KeyMap } from '../keys/key-map';
import { settings } from '../observe/meter';
import type { Method } from '../support/values';
import { bareGetter, keepsBareValues } from './bare-getter';
import { call, lookUp } from './call';
import type { Member } from './member';

/** Like `lookUp` it takes the arguments spread, so that a wrapper's `args` does not escape and a hit need not allocate it. */
function findList<T extends Entry | Run>(map: KeyMap<T>, ...args: unknown[]): T | undefined {
  return map.getList(args);
}

/** Answers the commonest hit itself: one WeakMap lookup, then the arguments as they are, with no key built. */
function hitFirst(member: Member, owner: object | undefined): Method {
  const { caches, meter } = member;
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
    // `call` written out, which saves a recursion one frame a level.
    const answer = lookUp(member, this, ...args);
    return answer instanceof Run ? start(answer) : answer;
  };
}

/** The same for @Dedupe, whose commonest call joins a run. */
function joinFirst(member: Member, owner: object | undefined): Method {
  const { caches, meter } = member;
  return function (this: unknown, ...args: unknown[]): unknown {
    const runs = caches.current.get(owner ?? (this as object))?.runs;
    const run = runs && (args.length === 1 ? runs.getOne(args[0]) : findList(runs, ...args));
    if (run === undefined || !settings.quiet || member.feedsTags) return call(member, this, ...args);
    meter.joins++;
    return run.join!(undefined);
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

function wayIn(member: Member): Method {
  const { key, deps, clone, scope } = member.options;
  if (keepsBareValues(member)) return bareGetter(member);
  if (key || deps || clone || scope !== 'instance') {
    return function (this: unknown, ...args: unknown[]): unknown {
      return call(member, this, ...args);
    };
  }
  // A plain function owns its one cache, whatever its receiver.
  const owner = member.property === undefined ? member : undefined;
  return member.memoizes ? hitFirst(member, owner) : joinFirst(member, owner);
}

/** The function that takes the method's place. Its way in is chosen once, so unused options cost nothing. */
export function wrap(member: Member, original: Method): Method {
  return disguise(wayIn(member), original);
}

// The function that takes a method's place. It answers the commonest calls itself, and gives the rest to `lookUp`.
import type { Entry } from '../cache/entry';
import { slotKey, type Slots } from '../cache/slots';
import { isBypassing } from '../context/bypass';
import { isToken, type Key, type Token } from '../keys/key';
import type { KeyMap } from '../keys/key-map';
import { ownerOf } from '../member/address';
import type { Member } from '../member/member';
import type { OwnerScope } from '../member/scopes';
import { invoke } from '../run/invoke';
import { hasPlainOptions, mayRunPlain, runPlain } from '../run/plain';
import { Run } from '../run/run';
import { finish } from '../run/start';
import { passOnEntry } from '../run/ticket';
import { settings } from '../support/settings';
import type { Method } from '../support/values';
import { clock } from '../validity/clock';
import { isYoung } from './join';
import { callAgain, complete, lookUp } from './look-up';

/** Primitive arguments are their own key. They come spread, so that a hit need not allocate the list. */
function findList<T extends { key: Key }>(map: KeyMap<T>, ...args: unknown[]): T | undefined {
  return map.getList(args);
}

function tokensIn(...args: unknown[]): Token[] | undefined {
  for (let i = 0; i < args.length; i++) if (!isToken(args[i])) return undefined;
  return args as Token[];
}

function hit({ meter }: Member, entry: Entry): unknown {
  meter.hits++;
  if (entry.life !== undefined) passOnEntry(entry);
  return entry.result;
}

/** A hit is one WeakMap lookup, and then a lookup by the arguments as they are. */
function memoizing(member: Member, owner: object | undefined): Method {
  const { caches } = member.scope as OwnerScope;
  const isPlain = hasPlainOptions(member.options);
  return function (this: unknown, ...args: unknown[]): unknown {
    // A recursion pays for this stack frame at each level, so one variable serves twice.
    let found: unknown;
    const cache = caches.current.get(owner ?? (this as object));
    if (cache !== undefined && settings.shortcuts) {
      found =
        args.length === 1
          ? cache.getOne(args[0])
          : args.length === 2
            ? cache.getTwo(args[0], args[1])
            : findList(cache, ...args);
      if (found !== undefined) {
        if (cache.isPlainHit(found as Entry) && !isBypassing()) {
          cache.touch(found as Entry);
          return hit(member, found as Entry);
        }
      } else if (isPlain && mayRunPlain(member)) {
        if (args.length === 1 && isToken(args[0])) return runPlain(member, cache, args[0], this);
        found = args.length === 1 ? undefined : tokensIn(...args);
        if (found !== undefined) return runPlain(member, cache, found as Token[], this, found as Token[]);
      }
    }
    // `complete` is written out, which saves one more frame.
    found = lookUp(member, this, ...args);
    return found instanceof Run ? finish(invoke(found)) : found;
  };
}

/** The commonest call of a @Dedupe joins a run. */
function deduplicating(member: Member, owner: object | undefined): Method {
  const { caches } = member.scope as OwnerScope;
  return function (this: unknown, ...args: unknown[]): unknown {
    const runs = caches.current.get(owner ?? (this as object))?.runs;
    const run = (runs && (args.length === 1 ? runs.getOne(args[0]) : findList(runs, ...args))) as
      Run | undefined;
    if (
      !run ||
      !settings.shortcuts ||
      run.since < clock.invalidatedAt ||
      run.call.signals ||
      isBypassing() ||
      !isYoung(run)
    )
      return complete(lookUp(member, this, ...args));
    member.meter.joins++;
    // The same owner and primitive arguments make the run's own call as good as this one.
    return run.callers().joinAlike?.(callAgain) ?? run.join(run.call, callAgain);
  };
}

function isOwnOwner(member: Member, self: unknown): self is object {
  return self !== undefined && ownerOf(member, self) === self;
}

const NO_ARGUMENTS: unknown[] = [];

/** A hit on a getter is one WeakMap lookup. */
function getting(member: Member, slots: Slots): Method {
  const { meter } = member;
  const { values, entries } = slots;
  const isPlain = hasPlainOptions(member.options);
  function read(self: unknown): unknown {
    if (settings.shortcuts && !isBypassing()) {
      const entry = entries.get(self as object);
      if (entry !== undefined) {
        if (slots.isPlainHit(entry)) return hit(member, entry);
      } else if (isPlain && mayRunPlain(member) && isOwnOwner(member, self) && values.get(self) === undefined)
        return runPlain(member, slots, slotKey(self), self, NO_ARGUMENTS);
    }
    return complete(lookUp(member, self));
  }
  return function (this: unknown): unknown {
    const value = values.current.get(this as object);
    if (value === undefined || !settings.shortcuts || isBypassing()) return read(this);
    meter.hits++;
    return value;
  };
}

/** The shortcut is chosen once, so options that a member does not use cost it nothing. */
export function wrapperFor(member: Member): Method {
  const { key, deps, clone, raw, idle, scope } = member.options;
  if (
    key ||
    deps ||
    clone ||
    raw ||
    idle !== Infinity ||
    scope !== 'instance' ||
    (member.slots && !member.memoizes)
  ) {
    return function (this: unknown, ...args: unknown[]): unknown {
      const found = lookUp(member, this, ...args);
      return found instanceof Run ? finish(invoke(found)) : found;
    };
  }
  if (member.slots) return getting(member, member.slots);
  // A plain function owns its one cache, whatever its receiver.
  const owner = member.property === undefined ? member : undefined;
  return member.memoizes ? memoizing(member, owner) : deduplicating(member, owner);
}

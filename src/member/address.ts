// Works out where a call's result belongs: on which shelf, and under which key.
import type { Cache } from '../cache/cache';
import type { MissNote, Shelf } from '../cache/shelf';
import { slotKey } from '../cache/slots';
import { currentFrame } from '../context/context';
import type { Key } from '../keys/key';
import { inPartition, withoutPartition } from '../keys/pattern';
import { signalsIn, withoutSignals } from '../keys/signals';
import { keyOf } from '../keys/tokenize';
import { isFunction, isObject } from '../support/values';
import { callForKey, pickedNothing } from './key-callbacks';
import type { Member } from './member';
import { checkName } from './names';
import { currentPartition, isPartitioned } from './partition';
import { listUnder } from './registry';
import type { NamedCache } from './scopes';

/** Hears the outcome of something asynchronous. It is cheaper than a promise. */
export interface Recipient {
  succeed(value: unknown): unknown;
  fail(error: unknown): unknown;
  /** The same for all the ids that were asked for in one call of a batch. */
  readonly caller?: object;
}

/** One call of a member. Without a shelf it is uncached: its result is neither shared nor kept. */
export interface Call extends MissNote {
  readonly member: Member;
  readonly self: unknown;
  readonly args: unknown[];
  readonly signals: AbortSignal[] | undefined;
  readonly shelf: Shelf | undefined;
  readonly key: Key;
  /** If the call starts an asynchronous run, it returns this in place of a promise, and this hears the outcome. */
  recipient?: Recipient | undefined;
}

const PICKED_NOTHING =
  '`key` read its arguments and gave undefined, which all such calls would share, so they are compared by all ' +
  'their arguments instead. Check the names of the fields that it reads, and write `?? null` after one that may be missing.';

export function uncachedCall(call: Call): Call {
  return { ...call, shelf: undefined, missReason: 'bypassed' };
}

/** What the cache for a receiver is filed under. A primitive receiver has none. */
export function ownerOf(member: Member, self: unknown): object | undefined {
  if (member.property === undefined || self === undefined || self === null) return member;
  if (!isObject(self)) return undefined;
  if (!member.home) member.locateHome(self);
  // A mixin or `call` can lend the method to a stranger, whose invalidations must find it too.
  if (self !== member.home && !Object.prototype.isPrototypeOf.call(member.home, self))
    listUnder(member, self);
  const { scope } = member.options;
  return (scope === 'class' || scope === 'cluster') && !isFunction(self) ? Object.getPrototypeOf(self) : self;
}

/** A store cannot tell classes by identity, so a subclass that inherits a cluster member goes by its name. */
export function subclassOf(member: Member, owner: object): string | undefined {
  if (member.options.scope !== 'cluster' || owner === member || owner === member.home) return undefined;
  return (isFunction(owner) ? owner : owner.constructor).name;
}

export function keyOfArguments(
  { options, meter }: Member,
  self: unknown,
  args: unknown[],
  portable = options.scope === 'cluster',
): Key {
  if (!options.key) return keyOf(args, portable);
  const picked = callForKey('key', options.key, self, args);
  if (pickedNothing(options.key, picked, args)) {
    meter.reportOnce('MEMOKIT_CALLBACK', PICKED_NOTHING, undefined, PICKED_NOTHING);
    return keyOf([undefined, ...args], portable);
  }
  // A list such as [url, options] is made of arguments, so their signals are left out here too.
  return keyOf([Array.isArray(picked) && signalsIn(picked) ? withoutSignals(picked) : picked], portable);
}

/** Whether a key is made of the arguments because `key` picked nothing. What it does pick never begins so. */
export function standsInForKey({ options }: Member, key: Key): boolean {
  const own = withoutPartition(key);
  return options.key !== undefined && Array.isArray(own) && own[0] === undefined;
}

/** The result of a run that calls a partitioned member may be one tenant's, whether or not that call is cached. */
function notePartition(member: Member): void {
  const frame = isPartitioned(member) ? currentFrame() : undefined;
  if (frame) frame.sawPartition = true;
}

/** The key with the caller's partition, if the member has partitions. */
export function keyFor(member: Member, self: unknown, args: unknown[]): Key {
  if (!isPartitioned(member)) return keyOfArguments(member, self, args);
  notePartition(member);
  const partition = currentPartition(member.options.scope === 'cluster')!;
  return inPartition(keyOfArguments(member, self, args), partition);
}

/** The owner's cache, which is cleared first if its `deps` have changed. */
export function cacheFor(member: Member, owner: object, self: unknown): Cache | undefined {
  const cache = member.scope.cacheFor(owner, subclassOf(member, owner));
  if (member.deps?.haveChanged(owner, self)) cache?.clear();
  if (member.options.scope === 'cluster') checkName(member, cache as NamedCache);
  return cache;
}

export function usesSlots(member: Member): boolean {
  return member.slots !== undefined && !isPartitioned(member);
}

function slotsFor(member: Member, owner: object, self: unknown): Shelf {
  if (member.deps?.haveChanged(owner, self)) member.slots!.delete(slotKey(owner));
  return member.slots!;
}

/** It never throws: a failure is reported, and the call is uncached. */
export function addressOf(member: Member, self: unknown, args: unknown[]): Call {
  let signals: AbortSignal[] | undefined;
  let shelf: Shelf | undefined;
  let key: Key;
  try {
    const owner = ownerOf(member, self);
    if (owner && usesSlots(member)) {
      key = slotKey(owner);
      shelf = slotsFor(member, owner, self);
    } else {
      signals = signalsIn(args);
      key = keyFor(member, self, args);
      shelf = owner && cacheFor(member, owner, self);
    }
  } catch (error) {
    member.meter.reportThrown('`key`, `deps`, `partition` or reading the arguments', error);
  }
  return { member, self, args, signals, shelf, key, missReason: 'unseen', recipient: undefined };
}

/** For a call that is known to be uncached. It makes no key, and still tells the calling run what it depends on. */
export function withoutAddress(member: Member, self: unknown, args: unknown[]): Call {
  const signals = signalsIn(args);
  notePartition(member);
  try {
    const owner = ownerOf(member, self);
    if (owner && member.deps) (usesSlots(member) ? slotsFor : cacheFor)(member, owner, self);
  } catch (error) {
    member.meter.reportThrown('`deps`', error);
  }
  return {
    member,
    self,
    args,
    signals,
    shelf: undefined,
    key: undefined,
    missReason: 'bypassed',
    recipient: undefined,
  };
}

// The function that takes a method's place. Where no layer wraps a step, it does that step's work itself.
// The arguments are passed on spread throughout, so that a hit need not allocate their list.
import { isBypassing } from '../context/bypass';
import { isInsideRun } from '../context/context';
import { invoke, seemsSynchronous } from '../kernel/invoke';
import { complete, finish, lookUp, miss, reportUnlocated } from '../kernel/kernel';
import { onlyMethodSettles } from '../kernel/promises';
import { passOnEntry, resultOf } from '../kernel/results';
import { type Member, Run, type Steps } from '../kernel/steps';
import { isToken, type Key, type Token, tokensOf } from '../keys/key';
import { signalOf, signalsIn } from '../keys/signals';
import { observers } from '../observe/meter';
import type { Cache } from '../storage/cache';
import type { Entry } from '../storage/entry';
import { countUse } from '../storage/eviction';
import { slotKey, type Slots } from '../storage/slots';
import type { Method } from '../support/values';
import { InstanceMap } from '../support/weak';
import { callAt, PlainPromise, runPlain } from './plain-run';

/** It stays empty. A member without the shortcut looks in it, so that no hit has to test for a missing map. */
const NO_CACHES = new InstanceMap<Cache>();

/** What a member's wrapper may do by itself. It follows from which steps are wrapped, and from no option. */
export class Shortcuts {
  /** Where hits are found. Neither is used while a layer has to see each hit. */
  caches = NO_CACHES;
  readsSlots = false;
  /** Undefined while primitive arguments are their own key. */
  key: Steps['key'] | undefined = undefined;
  /** Whether a miss needs no run: a synchronous one, and one that returns a promise. */
  hasPlainRun = false;
  hasPlainPromise = false;

  /** A plain function has its own `owner`. Others have null, which V8 takes as a constant, unlike undefined. */
  constructor(
    readonly member: Member,
    readonly owner: object | null,
  ) {}

  /** `byInstance` is undefined for a scope in which a receiver does not lead straight to its cache. */
  derive(bare: Steps, byInstance: InstanceMap<Cache> | undefined): void {
    const { steps, slots, memoizes } = this.member;
    const areBare = (pick: (of: Steps) => unknown[]): boolean =>
      pick(steps).every((step, i) => step === pick(bare)[i]);
    const hasPlainHit = byInstance && areBare((of) => [of.answer, of.storage, of.hit, of.copy]);
    this.caches = hasPlainHit && !slots ? byInstance : NO_CACHES;
    this.readsSlots = !!(hasPlainHit && slots);
    this.key = steps.key === bare.key ? undefined : steps.key;
    this.hasPlainRun = memoizes && areBare((of) => [of.miss, of.begin, of.returned, of.learn, of.settle]);
    this.hasPlainPromise = this.hasPlainRun && !steps.lifetime && onlyMethodSettles(steps);
  }
}

/**
 * A hit is one WeakMap lookup, and then a lookup by the arguments as they are.
 * A recursion pays for this stack frame at each level, so one variable serves throughout.
 */
export function methodWrapper(shortcuts: Shortcuts): Method {
  if (shortcuts.key) return keyedWrapper(shortcuts, shortcuts.key);
  const { member, owner } = shortcuts;
  const { meter } = member;
  return function (this: unknown, ...args: unknown[]): unknown {
    const cache = shortcuts.caches.current.get(owner ?? (this as object));
    let found: unknown;
    if (cache === undefined || shortcuts.key !== undefined || isBypassing())
      found = lookUpIn(shortcuts, cache, this, ...args);
    else {
      found =
        args.length === 1
          ? cache.getOne(args[0])
          : args.length === 2
            ? cache.getTwo(args[0], args[1])
            : findList(cache, ...args);
      if (found === undefined) {
        if (mayRunPlain(shortcuts)) {
          if (args.length === 1 && isToken(args[0])) return runPlain(member, cache, args[0], this);
          found = args.length === 1 ? undefined : tokensIn(...args);
          if (found !== undefined) return runPlain(member, cache, found as Token[], this, found as Token[]);
        }
        if (args.length === 1 && isToken(args[0])) found = missAt(shortcuts, cache, args[0], this);
        else found = missIn(shortcuts, cache, this, ...args);
      } else if (cache.isBareHit(found as Entry)) {
        cache.touch(found as Entry);
        meter.hits++;
        return (found as Entry).result;
      } else if (cache.takeSimpleHit(found as Entry)) return hit(member, found as Entry);
      else found = lookUp(member, this, ...args);
    }
    return found instanceof Run ? finish(invoke(found)) : found;
  };
}

/** The same where a layer makes the key. V8 inlines it into its caller, and `keyOf` with it, while that is still the step. */
function keyedWrapper(shortcuts: Shortcuts, keyOf: Steps['key']): Method {
  const { member, owner } = shortcuts;
  const { meter } = member;
  return function (this: unknown, ...args: unknown[]): unknown {
    const cache = shortcuts.caches.current.get(owner ?? (this as object));
    let found: unknown;
    if (cache === undefined || shortcuts.key !== keyOf || args.length !== 1 || isBypassing())
      found = lookUpIn(shortcuts, cache, this, ...args);
    else {
      try {
        found = keyOf.call(this, args[0]);
      } catch (error) {
        return complete(withoutKey(member, error, this, ...args));
      }
      const entry = signalOf(args[0]) ? undefined : cache.getText(found);
      if (entry !== undefined && cache.onlyCountsHits() && cache.isBareHit(entry)) {
        countUse(entry);
        meter.hits++;
        return entry.result;
      }
      found = lookUpAt(member, cache, found as Key, this, ...args);
    }
    return found instanceof Run ? finish(invoke(found)) : found;
  };
}

/** A hit on a getter is one WeakMap lookup. */
export function getterWrapper(shortcuts: Shortcuts, slots: Slots): Method {
  const { member } = shortcuts;
  const { meter } = member;
  const { values } = slots;
  const asMethod = methodWrapper(shortcuts);
  function read(self: unknown): unknown {
    const entry = slots.entries.get(self as object);
    if (entry !== undefined && slots.isSimpleHit(entry)) return hit(member, entry);
    const isEmpty = entry === undefined && values.get(self as object) === undefined;
    return isEmpty && mayRunPlain(shortcuts) && self !== undefined && member.ownerOf(self) === self
      ? runPlain(member, slots, slotKey(self as object), self, [])
      : complete(lookUp(member, self));
  }
  return function (this: unknown): unknown {
    if (shortcuts.readsSlots === false || isBypassing()) return asMethod.call(this);
    const value = values.current.get(this as object);
    if (value === undefined) return read(this);
    meter.hits++;
    return value;
  };
}

function hit({ meter }: Member, entry: Entry): unknown {
  meter.hits++;
  passOnEntry(entry);
  return resultOf(entry);
}

const findList = (cache: Cache, ...args: unknown[]): Entry | undefined => cache.inTree(args);

/** For a call that the wrapper cannot look up itself, perhaps since a setting has changed the key step. */
function lookUpIn(may: Shortcuts, cache: Cache | undefined, self: unknown, ...args: unknown[]): unknown {
  const { member } = may;
  const keyOf = may.key ?? (args.length === 1 && member.steps.key);
  if (cache === undefined || !keyOf || isBypassing()) return lookUp(member, self, ...args);
  let key: Key;
  try {
    key = args.length === 1 ? keyOf.call(self, args[0]) : keyOf.apply(self, args);
  } catch (error) {
    return withoutKey(member, error, self, ...args);
  }
  if (args.length === 1) return lookUpAt(member, cache, key, self, args[0]);
  return lookUpAt(member, cache, key, self, ...args);
}

/** V8 never allocates arguments that are only spread, so a branch that needs them as a list gets that here. */
const listOf = (...args: unknown[]): unknown[] => args;

function withoutKey(member: Member, error: unknown, self: unknown, ...args: unknown[]): unknown {
  reportUnlocated(member, error);
  return member.steps.answer(callAt(member, undefined, undefined, self, args));
}

function lookUpAt(member: Member, cache: Cache, key: Key, self: unknown, ...args: unknown[]): unknown {
  const entry = cache.get(key);
  const hasSignal = args.length === 1 ? signalOf(args[0]) : signalsIn(listOf(...args));
  if (entry !== undefined && !hasSignal && cache.takeSimpleHit(entry)) return hit(member, entry);
  const call = callAt(member, cache, key, self, listOf(...args));
  return entry === undefined && !hasSignal ? miss(call) : member.steps.answer(call);
}

/** For arguments that found nothing as they are. If they are primitive, that was their key. */
function missIn(shortcuts: Shortcuts, cache: Cache, self: unknown, ...args: unknown[]): unknown {
  const tokens = tokensIn(...args);
  return tokens ? missAt(shortcuts, cache, tokens, self) : lookUpIn(shortcuts, cache, self, ...args);
}

/** The key is the list of the arguments, or the only one. */
function missAt({ member, hasPlainPromise }: Shortcuts, cache: Cache, key: Key, self: unknown): unknown {
  if (hasPlainPromise && member.kind === 'promise' && !cache.runAt(key) && !isInsideRun() && !isTimed())
    return new PlainPromise(member, cache, key, self).start();
  return miss(callAt(member, cache, key, self, tokensOf(key)));
}

function tokensIn(...args: unknown[]): Token[] | undefined {
  for (let i = 0; i < args.length; i++) if (!isToken(args[i])) return undefined;
  return args as Token[];
}

function mayRunPlain({ member, hasPlainRun }: Shortcuts): boolean {
  return hasPlainRun && seemsSynchronous(member) && !isTimed();
}

const isTimed = (): boolean => observers.timeRun !== undefined;

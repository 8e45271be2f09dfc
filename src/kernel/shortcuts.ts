// The function that takes a method's place. Where no layer wraps a step, it does that step's work itself.
import { isBypassing } from '../context/bypass';
import type { Frame } from '../context/frame';
import { type Activation, doChoresIfOutermost, stack } from '../context/stack';
import { clock } from '../dependencies/clock';
import { isToken, type Key, type Token } from '../keys/key';
import { signalsIn } from '../keys/signals';
import { listeners } from '../observe/events';
import type { Cache } from '../storage/cache';
import type { Entry } from '../storage/entry';
import { slotKey, type Slots } from '../storage/slots';
import type { Storage } from '../storage/storage';
import type { InstanceMap } from '../support/instance-map';
import { resultKind } from '../support/result-kinds';
import { isObject, type Method } from '../support/values';
import { readOnceKind } from '../values/read-once';
import { conclude, invoke, seemsSynchronous } from './invoke';
import { complete, finish, lookUp, miss, reportUnlocated } from './kernel';
import { passOnEntry, resultOf } from './results';
import { Call, type Member, Run, type Steps } from './steps';

/** What a member's wrapper may do by itself. It follows from which steps are wrapped, and from no option. */
export class Shortcuts {
  /** Where hits are found. Both are undefined while a layer has to see each hit. */
  caches: InstanceMap<Cache> | undefined = undefined;
  slots: Slots | undefined = undefined;
  /** Whether primitive arguments are their own key. */
  hasPlainKey = false;
  /** Whether a synchronous miss needs no run. */
  hasPlainRun = false;

  /** `byInstance` is undefined for a scope in which a receiver does not lead straight to its cache. */
  derive({ steps, slots }: Member, bare: Steps, byInstance: InstanceMap<Cache> | undefined): void {
    const areBare = (...names: (keyof Steps)[]): boolean => names.every((name) => steps[name] === bare[name]);
    const hasPlainHit = byInstance && areBare('answer', 'storage', 'hit', 'copy');
    this.caches = hasPlainHit && !slots ? byInstance : undefined;
    this.slots = hasPlainHit ? slots : undefined;
    this.hasPlainKey = areBare('key');
    this.hasPlainRun = areBare('miss', 'begin', 'returned', 'learn', 'settle');
  }
}

function hit({ meter }: Member, entry: Entry): unknown {
  meter.hits++;
  passOnEntry(entry);
  return resultOf(entry);
}

/** The arguments come spread here and below, so that a hit need not allocate the list. */
function findList(cache: Cache, ...args: unknown[]): Entry | undefined {
  return cache.getList(args);
}

function tokensIn(...args: unknown[]): Token[] | undefined {
  for (let i = 0; i < args.length; i++) if (!isToken(args[i])) return undefined;
  return args as Token[];
}

/** Hands a call to the kernel, with what is known of its place. */
function located(
  member: Member,
  storage: Storage | undefined,
  key: Key,
  self: unknown,
  ...args: unknown[]
): Call {
  const call = new Call(member, self, args, member.steps);
  call.isLocated = true;
  call.storage = storage;
  call.key = key;
  call.signals = signalsIn(args);
  return call;
}

function hasSignals(...args: unknown[]): boolean {
  return signalsIn(args) !== undefined;
}

/** As `lookUp`, where a layer makes the key. */
function lookUpByKey(member: Member, cache: Cache, self: unknown, ...args: unknown[]): unknown {
  let key: Key;
  try {
    key = member.steps.key.apply(self, args);
  } catch (error) {
    reportUnlocated(member, error);
    return member.steps.answer(located(member, undefined, undefined, self, ...args));
  }
  const entry = cache.get(key);
  if (entry === undefined || !cache.isSimpleHit(entry) || hasSignals(...args))
    return member.steps.answer(located(member, cache, key, self, ...args));
  cache.touch(entry);
  return hit(member, entry);
}

/** A hit is one WeakMap lookup, and then a lookup by the arguments as they are. A plain function has its own `owner`. */
export function methodWrapper(member: Member, shortcuts: Shortcuts, owner: object | undefined): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    // A recursion pays for this stack frame at each level, so one variable serves throughout.
    let found: unknown;
    const cache = shortcuts.caches?.current.get(owner ?? (this as object));
    if (cache === undefined || isBypassing()) found = lookUp(member, this, ...args);
    else if (!shortcuts.hasPlainKey) found = lookUpByKey(member, cache, this, ...args);
    else {
      found =
        args.length === 1
          ? cache.getOne(args[0])
          : args.length === 2
            ? cache.getTwo(args[0], args[1])
            : findList(cache, ...args);
      if (found !== undefined && cache.isSimpleHit(found as Entry)) {
        cache.touch(found as Entry);
        return hit(member, found as Entry);
      }
      if (found !== undefined) found = lookUp(member, this, ...args);
      else if (args.length === 1 && isToken(args[0])) {
        if (mayRunPlain(member, shortcuts)) return runPlain(member, cache, args[0], this);
        found = miss(located(member, cache, args[0], this, args[0]));
      } else if (mayRunPlain(member, shortcuts) && (found = tokensIn(...args)) !== undefined)
        return runPlain(member, cache, found as Token[], this, found as Token[]);
      else found = lookUp(member, this, ...args);
    }
    // `complete` is written out, which saves one more frame.
    return found instanceof Run ? finish(invoke(found)) : found;
  };
}

const NO_ARGUMENTS: unknown[] = [];

/** A hit on a getter is one WeakMap lookup. */
export function getterWrapper(member: Member, shortcuts: Shortcuts): Method {
  const { meter } = member;
  const asMethod = methodWrapper(member, shortcuts, undefined);
  function read(self: unknown, slots: Slots): unknown {
    const entry = slots.entries.get(self as object);
    if (entry !== undefined && slots.isSimpleHit(entry)) return hit(member, entry);
    const isEmpty = entry === undefined && slots.values.get(self as object) === undefined;
    return isEmpty && mayRunPlain(member, shortcuts) && self !== undefined && member.ownerOf(self) === self
      ? runPlain(member, slots, slotKey(self as object), self, NO_ARGUMENTS)
      : complete(lookUp(member, self));
  }
  return function (this: unknown): unknown {
    const { slots } = shortcuts;
    if (slots === undefined || isBypassing()) return asMethod.call(this);
    const value = slots.values.current.get(this as object);
    if (value === undefined) return read(this, slots);
    meter.hits++;
    return value;
  };
}

function mayRunPlain(member: Member, { hasPlainRun }: Shortcuts): boolean {
  return hasPlainRun && member.memoizes && seemsSynchronous(member) && listeners.ofRuns.length === 0;
}

/** All that a synchronous miss needs in place of a run. Without `args` the key is the one argument. */
class PlainRun implements Activation {
  readonly since = clock.now;
  frame: Frame | undefined = undefined;
  usesContext = false;
  readonly below = stack.top;

  constructor(
    public storage: Storage | undefined,
    readonly key: Key,
  ) {}
}

function runPlain(member: Member, storage: Storage, key: Key, self: unknown, args?: unknown[]): unknown {
  const plain = (stack.top = new PlainRun(storage, key));
  let result: unknown;
  let isThrown = false;
  member.meter.misses++;
  stack.depth++;
  try {
    result = args ? member.method.apply(self, args) : member.method.call(self, key);
  } catch (error) {
    result = error;
    isThrown = true;
  }
  stack.top = plain.below;
  stack.depth--;
  return finishPlain(member, plain, self, args, result, isThrown);
}

/** A value that has no dependencies is stored at once. Anything else is handed to a run, made after the fact. */
function finishPlain(
  member: Member,
  { storage, key, since, frame }: PlainRun,
  self: unknown,
  args: unknown[] | undefined,
  result: unknown,
  isThrown: boolean,
): unknown {
  if (
    isThrown ||
    frame ||
    !storage ||
    (isObject(result) && (resultKind(result) !== 'value' || readOnceKind(result)))
  ) {
    const run = new Run(located(member, storage, key, self, ...(args ?? [key])), since, frame);
    return finish(conclude(run, result, isThrown));
  }
  member.kind ??= 'value';
  doChoresIfOutermost();
  const lifetime = member.steps.lifetime(result, self, args ?? [key], undefined);
  if (!lifetime?.isEmpty()) storage.store(key, result, result, lifetime);
  return result;
}

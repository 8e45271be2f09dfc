// The shortcuts for a miss with no layer around it. It makes no run, unless it turns out to need one.
import { callWithin, type Context, needStorage } from '../context/context';
import { Frame } from '../context/frame';
import { type Activation, doChoresIfOutermost, stack } from '../context/stack';
import { clock } from '../dependencies/clock';
import { conclude } from '../kernel/invoke';
import { finish } from '../kernel/kernel';
import { failForFirst, settleForFirst } from '../kernel/promises';
import { Call, type Member, Run } from '../kernel/steps';
import { type Key, tokensOf } from '../keys/key';
import { signalsIn } from '../keys/signals';
import { type Pending, PROMISED, type Storage } from '../storage/entry';
import { NativePromise, thenInContext } from '../support/async';
import { resultKind } from '../support/result-kinds';
import { roughUptime } from '../support/time';
import { isObject } from '../support/values';
import { readOnceKind } from '../values/read-once';

type Found = Storage | undefined;

/** A call whose storage and key a shortcut has found by itself. */
export function callAt(member: Member, storage: Found, key: Key, self: unknown, args: unknown[]): Call {
  const call = new Call(member, self, args, member.steps);
  call.isLocated = true;
  call.storage = storage;
  call.key = key;
  call.signals = signalsIn(args);
  return call;
}

/** All that a synchronous miss needs in place of a run. One serves each depth of the stack, so that a miss makes no garbage. */
class PlainRun implements Activation {
  storage: Storage | undefined = undefined;
  key: Key = undefined;
  since = 0;
  stores = 0;
  isThrown: true | undefined = undefined;
  frame: Frame | undefined = undefined;
  usesContext = false;
  below: Activation | undefined = undefined;
}

const byDepth: PlainRun[] = [];

function enter(storage: Storage, key: Key): PlainRun {
  while (byDepth.length <= stack.depth) byDepth.push(new PlainRun());
  const plain = byDepth[stack.depth++];
  plain.storage = storage;
  plain.key = key;
  plain.since = clock.now;
  plain.stores = stack.stores;
  plain.below = stack.top;
  return (stack.top = plain);
}

/** Without `args` the key is the one argument. A recursion pays for this stack frame at each level. */
export function runPlain(member: Member, into: Storage, key: Key, self: unknown, args?: unknown[]): unknown {
  const plain = enter(into, key);
  let result: unknown;
  member.meter.misses++;
  try {
    result = args ? member.method.apply(self, args) : member.method.call(self, key);
  } catch (error) {
    result = error;
    plain.isThrown = true;
  }
  stack.top = plain.below;
  stack.depth--;
  return leave(member, plain, self, result, args);
}

/** A value that has dependencies, and anything else that is unusual, is handed to a run that is made after the fact. */
function leave(member: Member, plain: PlainRun, self: unknown, result: unknown, args?: unknown[]): unknown {
  const { storage, key, since, stores, frame, isThrown } = plain;
  plain.storage = plain.key = plain.frame = plain.below = plain.isThrown = undefined;
  if (isThrown || frame || !storage || !isOrdinary(result)) {
    const run = new Run(callAt(member, storage, key, self, args ?? [key]), since, frame);
    return finish(conclude(run, result, !!isThrown));
  }
  member.kind ??= 'value';
  doChoresIfOutermost();
  const lifetime = member.steps.lifetime?.(result, self, args ?? [key]);
  if (!lifetime?.isEmpty()) storage.store(key, result, result, lifetime, stores === stack.stores);
  return result;
}

function isOrdinary(result: unknown): boolean {
  return !isObject(result) || (resultKind(result) === 'value' && !readOnceKind(result));
}

/**
 * All that an asynchronous miss needs, if it is inside no run. It is its own context, and whoever finds it in
 * storage turns it into a run. Its first caller is on no list.
 */
export class PlainPromise implements Activation, Pending, Context {
  readonly since = clock.now;
  readonly usesContext = true;
  filedIn = null;
  declare readonly below: undefined;
  declare readonly bypass: undefined;
  /** By `roughUptime`, once its method has returned. */
  private startedAt: number | undefined = undefined;
  private ownFrame: Frame | undefined = undefined;
  private run: Run | undefined = undefined;

  constructor(
    private member: Member,
    public storage: Storage | undefined,
    public key: Key,
    private self: unknown,
  ) {}

  get frame(): Frame {
    return (this.ownFrame ??= new Frame(this.since, this.startedAt !== undefined));
  }

  start(): unknown {
    const { member, self, key } = this;
    const { stores } = stack;
    let result: unknown;
    let isThrown = false;
    member.meter.misses++;
    stack.top = this;
    stack.depth = 1;
    try {
      result = Array.isArray(key)
        ? callWithin(this, member.method, self, ...key)
        : callWithin(this, member.method, self, key);
    } catch (error) {
      [result, isThrown] = [error, true];
    }
    stack.top = undefined;
    stack.depth = 0;
    if (isThrown || !this.storage || stores !== stack.stores || !(result instanceof NativePromise))
      return finish(conclude(this.newRun(), result, isThrown));
    needStorage();
    this.startedAt = roughUptime();
    this.ownFrame?.becomeAsynchronous();
    this.storage.addRun(this, this.ownFrame?.tags());
    doChoresIfOutermost();
    return thenInContext(result, this.succeed.bind(this), this.fail.bind(this));
  }

  asRun(): Run {
    if (this.run) return this.run;
    if (!this.storage!.removeRun(this)) this.storage = undefined;
    const run = (this.run = this.newRun());
    run.waiting = 1;
    run.startedAt = this.startedAt;
    run.file('promise');
    return run;
  }

  private newRun(): Run {
    const { member, storage, key, self, since, frame } = this;
    const run = new Run(callAt(member, storage, key, self, tokensOf(key)), since, frame);
    run.usesContext = true;
    run.onEnd(() => this.release());
    return run;
  }

  private succeed(value: unknown): unknown {
    const { storage, key, ownFrame } = this;
    if (ownFrame || !isOrdinary(value)) return settleForFirst(this.asRun(), value);
    // Whoever had stored under its key meanwhile would have found it first.
    const hadSlot = storage!.removeRun(this);
    this.release();
    if (hadSlot) storage!.store(key, value, PROMISED, undefined, true);
    return value;
  }

  private fail(error: unknown): never {
    failForFirst(this.asRun(), error);
  }

  /** Timers and sockets can hold a context long after its run. */
  private release(): void {
    this.ownFrame = CLOSED;
    this.member = this.storage = this.key = this.self = this.run = undefined!;
  }
}

const CLOSED = new Frame(0);
CLOSED.close();

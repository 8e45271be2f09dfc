// The shortcuts for a miss with no layer around it. It makes no run, unless it turns out to need one.
import { asyncStorage, needStorage } from '../context/context';
import { Frame } from '../context/frame';
import { type Activation, doChoresIfOutermost, stack } from '../context/stack';
import { clock } from '../dependencies/clock';
import { conclude } from '../kernel/invoke';
import { finish, located } from '../kernel/kernel';
import { failForFirst, settleForFirst } from '../kernel/promises';
import { type Member, Run } from '../kernel/steps';
import type { Key } from '../keys/key';
import { PROMISED } from '../storage/entry';
import type { Pending, Storage } from '../storage/storage';
import { NativePromise, thenInContext } from '../support/async';
import { resultKind } from '../support/result-kinds';
import { roughTime } from '../support/time';
import { isObject } from '../support/values';
import { readOnceKind } from '../values/read-once';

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

type Args = unknown[] | undefined;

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
  return leave(member, plain, self, args, result);
}

/** A value that has dependencies, and anything else that is unusual, is handed to a run that is made after the fact. */
function leave(member: Member, plain: PlainRun, self: unknown, args: Args, result: unknown): unknown {
  const { storage, key, since, stores, frame, isThrown } = plain;
  plain.storage = plain.key = plain.frame = plain.below = plain.isThrown = undefined;
  if (isThrown || frame || !storage || !isOrdinary(result)) {
    const run = new Run(located(member, storage, key, self, args ?? [key]), since, frame);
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

/** All that an asynchronous miss needs, if it is inside no run. Whoever finds it in storage turns it into a run. */
export class PlainPromise implements Activation, Pending {
  readonly since = clock.now;
  readonly frame = new Frame(this.since);
  readonly usesContext = true;
  readonly below = undefined;
  private readonly startedAt = roughTime();
  private run: Run | undefined = undefined;

  constructor(
    private readonly member: Member,
    public storage: Storage | undefined,
    readonly key: Key,
    private readonly self: unknown,
    private readonly args: unknown[],
  ) {}

  start(): unknown {
    const { member, frame, self, args } = this;
    let result: unknown;
    let isThrown = false;
    member.meter.misses++;
    stack.top = this;
    stack.depth = 1;
    try {
      result = asyncStorage().run({ frame, bypass: undefined }, Reflect.apply, member.method, self, args);
    } catch (error) {
      [result, isThrown] = [error, true];
    }
    stack.top = undefined;
    stack.depth = 0;
    if (isThrown || !this.storage || !(result instanceof NativePromise))
      return finish(conclude(this.newRun(), result, isThrown));
    needStorage();
    frame.becomeAsynchronous();
    this.storage.addRun(this);
    doChoresIfOutermost();
    return thenInContext(result, this.succeed.bind(this), (error) => failForFirst(this.asRun(), error));
  }

  /** The run takes its slot, if it still has that. Its first caller is on no list. */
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
    const run = new Run(
      located(this.member, this.storage, this.key, this.self, this.args),
      this.since,
      this.frame,
    );
    run.usesContext = true;
    return run;
  }

  private succeed(value: unknown): unknown {
    const { storage, frame } = this;
    const isPlain =
      !this.run && !frame.hasNews() && frame.since === this.since && !this.member.steps.lifetime;
    if (!isPlain || !isOrdinary(value)) return settleForFirst(this.asRun(), value);
    frame.close();
    if (storage!.removeRun(this)) storage!.store(this.key, value, PROMISED, undefined);
    return value;
  }
}

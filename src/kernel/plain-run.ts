// The shortcut for a synchronous miss with no layer around it.
import type { Frame } from '../context/frame';
import { type Activation, doChoresIfOutermost, stack } from '../context/stack';
import { clock } from '../dependencies/clock';
import type { Key } from '../keys/key';
import type { Storage } from '../storage/storage';
import { resultKind } from '../support/result-kinds';
import { isObject } from '../support/values';
import { readOnceKind } from '../values/read-once';
import { conclude } from './invoke';
import { finish, located } from './kernel';
import { type Member, Run } from './steps';

/** All that such a miss needs in place of a run. One serves each depth of the stack, so that a miss makes no garbage. */
class PlainRun implements Activation {
  storage: Storage | undefined = undefined;
  key: Key = undefined;
  since = 0;
  stores = 0;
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
export function runPlain(
  member: Member,
  storage: Storage,
  key: Key,
  self: unknown,
  args?: unknown[],
): unknown {
  const plain = enter(storage, key);
  let result: unknown;
  let isThrown = false;
  member.meter.misses++;
  try {
    result = args ? member.method.apply(self, args) : member.method.call(self, key);
  } catch (error) {
    result = error;
    isThrown = true;
  }
  stack.top = plain.below;
  stack.depth--;
  return leave(member, plain, self, args, result, isThrown);
}

/** A value that has dependencies, and anything else that is unusual, is handed to a run that is made after the fact. */
function leave(
  member: Member,
  plain: PlainRun,
  self: unknown,
  args: unknown[] | undefined,
  result: unknown,
  isThrown: boolean,
): unknown {
  const { storage, key, since, stores, frame } = plain;
  plain.storage = plain.key = plain.frame = plain.below = undefined;
  if (isThrown || frame || !storage || !isOrdinary(result))
    return finish(
      conclude(new Run(located(member, storage, key, self, args ?? [key]), since, frame), result, isThrown),
    );
  member.kind ??= 'value';
  doChoresIfOutermost();
  const lifetime = member.steps.lifetime?.(result, self, args ?? [key], undefined);
  if (!lifetime?.isEmpty()) storage.store(key, result, result, lifetime, stores === stack.stores);
  return result;
}

function isOrdinary(result: unknown): boolean {
  return !isObject(result) || (resultKind(result) === 'value' && !readOnceKind(result));
}

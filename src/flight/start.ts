import type { Entry } from '../cache/entry';
import { ignore, isFunction, isObject } from '../support/values';
import { copyOf } from './callbacks';
import { type LoadingCache, stack } from './loading-cache';
import { type Observable, shareObservable } from './observable';
import { type Policy, remoteFor, type ResultKind } from './policy';
import { sharePromise } from './promise';
import type { Run } from './run';

export function resultKind(result: unknown): ResultKind {
  if (!isObject(result)) return 'value';
  const fields = result as Record<PropertyKey, unknown>;
  try {
    if (isFunction(fields.then)) return 'promise';
    const observable =
      isFunction(fields.subscribe) &&
      isFunction(fields.pipe) &&
      (fields['@@observable'] ?? fields[Reflect.get(Symbol, 'observable')]);
    // A BehaviorSubject holds state of its own, and is a value like any other object.
    return observable && !fields.getValue ? 'observable' : 'value';
  } catch {
    // A proxy that throws on unknown names is a value too.
    return 'value';
  }
}

/** What one caller gets for an entry. */
export function deliver(
  policy: Policy,
  cache: LoadingCache | undefined,
  { key, result, value }: Entry,
): unknown {
  if (!policy.options.clone) return result;
  if (Object.is(result, value)) return copyOf(policy, value, cache, key);
  return resultKind(result) === 'promise' ? Promise.resolve(copyOf(policy, value, cache, key)) : result;
}

/** Takes over what the method returned, and gives the first caller its answer. */
export function adopt(run: Run, result: unknown, kind: ResultKind): unknown {
  const { policy } = run;
  if (kind === 'value') {
    policy.kind ??= kind;
    run.succeed([result], result);
    return policy.memoizes ? copyOf(policy, result, run.cache, run.key) : result;
  }
  policy.kind = kind;
  run.share(kind === 'promise' ? sharePromise(run, result) : shareObservable(run, result as Observable));
  return run.join!(run.background ? undefined : run.signals);
}

/** The store may have the value, so with one it is the store's turn, and it does its own counting. */
function workFor(run: Run): (() => unknown) | undefined {
  const remote = run.owner ? remoteFor(run.policy) : undefined;
  if (!remote) run.begin();
  return remote?.load.bind(remote, run);
}

function recover(run: Run, error: unknown): unknown {
  const stale = run.fail(error);
  if (!stale) throw error;
  return deliver(run.policy, run.cache, stale);
}

function leaveStack(): void {
  stack.runs.pop();
  if (stack.runs.length || !stack.overfull.size) return;
  for (const cache of stack.overfull) if (stack.overfull.delete(cache)) cache.shrink();
}

/** Calls the method, or `work` in its place, for an open run. A recursion pays for this frame at each level. */
export function start(run: Run, work?: () => unknown): unknown {
  stack.runs.push(run);
  try {
    let result: unknown;
    try {
      work ??= workFor(run);
      result = work ? work() : run.policy.method.apply(run.self, run.methodArguments());
    } catch (error) {
      return recover(run, error);
    }
    return adopt(run, result, resultKind(result));
  } finally {
    leaveStack();
  }
}

/** Starts a run whose one caller never leaves and never looks. The run reports its own failure. */
export function refresh(run: Run, work?: () => unknown): void {
  run.background = true;
  try {
    const result = start(run, work);
    if (run.join && run.policy.kind === 'observable') (result as Observable).subscribe({ error: ignore });
    else if (run.join) (result as Promise<unknown>).catch(ignore);
  } catch {
    // Reported by `fail`.
  }
}

// `cacheOf`: looks into one member's cache, and changes it.
import { isInTransaction } from '../context/bypass';
import type { Dependency } from '../dependencies/dependency';
import { complete, start } from '../kernel/kernel';
import { replayOf } from '../kernel/observables';
import { startWith } from '../kernel/promises';
import { copyFor, passOnEntry, readOnceOf } from '../kernel/results';
import { fail, judge, mayReplaceEntry } from '../kernel/run';
import { type Call, Run, type Steps } from '../kernel/steps';
import { isBypassed } from '../layers/bypass';
import type { Definition } from '../member/definition';
import { membersNamed } from '../member/registry';
import { readsMemory } from '../member/second-tier';
import type { Cache } from '../storage/cache';
import { type Entry, failsNow } from '../storage/entry';
import { replacingWith } from '../storage/managed-cache';
import { NativePromise, thenInContext } from '../support/async';
import { resultKind } from '../support/result-kinds';
import { checkArguments } from '../support/rules';
import { settings } from '../support/shared';
import { ignore } from '../support/values';
import { byArguments, forget, makeWay } from './forget';
import type { CacheHandle, HandleOf, Untyped } from './handle-types';
import { inspectCall, lookAt } from './inspect';

/** What a transaction would put into a cache may be uncommitted. */
const onlyDeletes = (member: Definition): boolean => member.options.bypass && isInTransaction();

const maySeed = (member: Definition): boolean =>
  member.kind !== undefined && settings.enabled && !onlyDeletes(member);

function seed(member: Definition, self: object, args: unknown[], value: unknown): void {
  if (!maySeed(member)) return;
  const call = lookAt(member, self, args).with({ purpose: 'set' });
  call.storage?.delete(call.key);
  const run = new Run(call);
  run.steps.begin(run);
  if (!run.storage) return;
  run.kind = member.kind!;
  const keep = (settled: unknown): void => {
    if (run.hasEnded) return;
    const outcome = judge(run, settled);
    const replay = run.kind === 'observable' ? replayOf(member, run.steps, [outcome.value]) : undefined;
    run.steps.settle(run, { ...outcome, replay });
  };
  if (run.kind !== 'promise' || resultKind(value) !== 'promise') return keep(value);
  // A promise is a run in progress: calls wait for it, and its rejection is not kept.
  const load = (): void =>
    void thenInContext(NativePromise.resolve(value), keep, (error) => fail(run, error));
  (startWith(run, { load }) as Promise<unknown>).then(undefined, ignore);
}

/** A refresh that succeeds ends the old value even if its own is not kept. What a later run has stored stays. */
function endingOldValue({ steps, storage, key }: Call): Steps {
  // An entry is used again for its key's next value, so it is known by what it holds.
  const { value, lifetime } = storage?.get(key) ?? {};
  const isOld = (entry?: Entry): boolean => Object.is(entry?.value, value) && entry?.lifetime === lifetime;
  return {
    ...steps,
    settle(run, outcome) {
      if (!outcome.failed && (run.hasSlot() ? !mayReplaceEntry(run) : isOld(storage?.get(key))))
        storage?.discard(key, 'replaced');
      return steps.settle(run, outcome);
    },
  };
}

function refresh(members: Definition[], member: Definition, self: object, args: unknown[]): unknown {
  const call = lookAt(member, self, args);
  const isInside = onlyDeletes(member);
  // The others are beneath this one, and would hand it what they have cached.
  for (const each of members)
    if (isInside || each !== member) (isInside ? forget : makeWay)(each, self, byArguments(args, true));
  const mayKeep =
    settings.enabled && !isInside && !isBypassed(member) && !call.signals?.some((signal) => signal.aborted);
  if (!mayKeep) return complete(call.steps.answer(call.uncache()));
  return complete(start(call.with({ purpose: 'refresh', steps: endingOldValue(call) })));
}

/** The number of entries that a call could use, fresh or stale. */
function countUsable(cache: Cache): number {
  cache.sweep(Date.now());
  cache.afterChange();
  const isUnusable = (own: Dependency): boolean => !own.kind && failsNow(own);
  return cache.items().filter(({ lifetime }) => !lifetime?.others?.some(isUnusable)).length;
}

function sizeOf(member: Definition, self: object): number {
  const owner = readsMemory(member) ? member.ownerOf(self) : undefined;
  if (!owner) return 0;
  if (member.slots) return Number(!!lookAt(member, self, []).find(Infinity));
  try {
    const cache = member.steps.storage(owner, self) as Cache | undefined;
    return cache ? countUsable(cache) : 0;
  } catch (error) {
    member.meter.reportThrown('`deps`', error);
    return 0;
  }
}

/** `members` are all definitions under one name. Reading goes to the outermost, and invalidation to each. */
function handleFor(members: Definition[], self: object): CacheHandle<unknown[], unknown> {
  const member = members.find(({ memoizes }) => memoizes) ?? members[0];
  return {
    has: (...args) => lookAt(member, self, args).find(0) !== undefined,
    peek(...args) {
      const call = lookAt(member, self, args);
      const entry = call.find(0);
      if (entry) passOnEntry(entry);
      return entry && copyFor(call.uncache(), entry.value, readOnceOf(entry));
    },
    inspect: (...args) => inspectCall(member, self, args),
    set(args, value) {
      checkArguments('cacheOf().set', args, 'set([id], value)');
      replacingWith(value, () => {
        // Seeding one request is no reason to empty the others.
        for (const each of members)
          if (each.options.scope !== 'request' || isInTransaction())
            (maySeed(member) ? makeWay : forget)(each, self, byArguments(args, true));
        seed(member, self, args, value);
      });
    },
    refresh: (...args) => refresh(members, member, self, args),
    delete(...args) {
      const found = lookAt(member, self, args).find(0) !== undefined;
      for (const each of members) forget(each, self, byArguments(args));
      return found;
    },
    clear: () => members.forEach((each) => forget(each, self)),
    get size() {
      return sizeOf(member, self);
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
  return handleFor(membersNamed<Definition>('cacheOf', target, name), target);
}

// `cacheOf`: looks into one member's cache, and changes it.
import type { Entry } from '../cache/entry';
import { replacingWith } from '../cache/managed-cache';
import { slotKey } from '../cache/slots';
import { answer, complete, launch } from '../call/look-up';
import { isInTransaction } from '../context/bypass';
import { addressOf, cacheFor, ownerOf, uncachedCall, usesSlots } from '../member/address';
import { isBypassed } from '../member/bypass';
import { copyFor, readOnceIn } from '../member/copies';
import type { Member } from '../member/member';
import { membersNamed } from '../member/registry';
import { replayOf } from '../run/observable';
import { promiseOf } from '../run/promise';
import { Run } from '../run/run';
import { readsMemory, secondTierOf } from '../run/second-tier';
import { startWith } from '../run/start';
import { passOnEntry } from '../run/ticket';
import { invalidOption, typeOf } from '../support/errors';
import { NativePromise, thenInContext } from '../support/promise';
import { resultKind } from '../support/result-kinds';
import { settings } from '../support/settings';
import { ignore } from '../support/values';
import { forget } from './forget';
import type { CacheHandle, HandleOf, Untyped } from './handle-types';
import { inspectCall } from './inspect';

function freshEntry(member: Member, self: object, args: unknown[]): Entry | undefined {
  if (!readsMemory(member)) return undefined;
  const { shelf, key } = addressOf(member, self, args);
  return shelf?.find(key, 0);
}

function resultFor(member: Member, value: unknown): unknown {
  if (member.kind === 'observable') return replayOf(member, [value]);
  return member.kind === 'promise' ? promiseOf(value) : value;
}

/** What a transaction would put into a cache may be uncommitted. */
function onlyDeletes(member: Member): boolean {
  return member.options.bypass && isInTransaction();
}

function maySeed(member: Member): boolean {
  return member.kind !== undefined && settings.enabled && !onlyDeletes(member);
}

function seed(member: Member, self: object, args: unknown[], value: unknown): void {
  if (!maySeed(member)) return;
  const call = addressOf(member, self, args);
  call.shelf?.delete(call.key);
  const run = new Run(call);
  if (!run.isCached()) return;
  const isPromised = member.kind === 'promise' && resultKind(value) === 'promise';
  const keep = (settled: unknown): void => {
    if (run.hasEnded()) return;
    const copy = copyFor(call, settled);
    // A run that was deleted while it waited must not reach the store either.
    const tier = isPromised && call.shelf!.runAt(call.key) !== run ? undefined : secondTierOf(member);
    run.succeed(copy, tier?.put(run, copy) ?? run.judge(copy), resultFor(member, copy));
  };
  if (!isPromised) return keep(value);
  // A promise is a run in progress: calls wait for it, and its rejection is not kept.
  const load = (): void =>
    void thenInContext(NativePromise.resolve(value), keep, (error) => void run.fail(error));
  (startWith(run, { load }) as Promise<unknown>).then(undefined, ignore);
}

function refresh(members: Member[], member: Member, self: object, args: unknown[]): unknown {
  const call = addressOf(member, self, args);
  const isInside = onlyDeletes(member);
  // The others are beneath this one, and would hand it what they have cached.
  for (const each of members)
    if (isInside || each !== member)
      forget(each, self, { args, onlyThisPartition: true, isReplaced: !isInside });
  const mayKeep =
    settings.enabled && !isInside && !isBypassed(member) && !call.signals?.some((signal) => signal.aborted);
  return complete(mayKeep ? launch(new Run(call, 'refresh')) : answer(uncachedCall(call)));
}

function sizeOf(member: Member, self: object): number {
  const owner = readsMemory(member) ? ownerOf(member, self) : undefined;
  if (!owner) return 0;
  if (usesSlots(member)) return Number(!!addressOf(member, self, []).shelf?.find(slotKey(owner), Infinity));
  try {
    return cacheFor(member, owner, self)?.countUsable() ?? 0;
  } catch (error) {
    member.meter.reportThrown('`deps`', error);
    return 0;
  }
}

/** `members` are all definitions under one name. Reading goes to the outermost, and invalidation to each. */
function handleFor(members: Member[], self: object): CacheHandle<unknown[], unknown> {
  const member = members.find(({ memoizes }) => memoizes) ?? members[0];
  return {
    has: (...args) => freshEntry(member, self, args) !== undefined,
    peek(...args) {
      const entry = freshEntry(member, self, args);
      if (entry) passOnEntry(entry);
      return (
        entry &&
        copyFor({ member, shelf: undefined, key: undefined }, entry.value, readOnceIn(member, entry.value))
      );
    },
    inspect: (...args) => inspectCall(member, self, args),
    set(args, value) {
      if (!Array.isArray(args)) {
        const problem = `expected an array of arguments, got ${typeOf(args)}. Write set([id], value).`;
        throw invalidOption('cacheOf().set', problem);
      }
      replacingWith(value, () => {
        // Seeding one request is no reason to empty the others.
        for (const each of members)
          if (each.options.scope !== 'request' || isInTransaction())
            forget(each, self, { args, onlyThisPartition: true, isReplaced: maySeed(member) });
        seed(member, self, args, value);
      });
    },
    refresh: (...args) => refresh(members, member, self, args),
    delete(...args) {
      const found = freshEntry(member, self, args) !== undefined;
      for (const each of members) forget(each, self, { args });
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
  return handleFor(membersNamed('cacheOf', target, name), target);
}

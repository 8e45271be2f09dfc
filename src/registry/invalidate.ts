import { invalidateHere } from '../cache/clock';
import { cluster } from '../flight/policy';
import { invalidOption, invalidTarget, typeOf } from '../support/errors';
import { isObject } from '../support/values';
import { membersOf } from './definitions';
import { forget } from './forget';
import { allMembers } from './member';

/** Invalidates every entry and run that carries one of the tags, in every instance and scope. */
export function invalidateTags(...tags: string[]): void {
  const names = tags.filter((tag) => typeof tag === 'string');
  invalidateHere(names);
  cluster.remote?.publish(names);
  if (names.length < tags.length) {
    const got = typeOf(tags.find((tag) => typeof tag !== 'string'));
    throw invalidOption(
      'invalidateTags',
      `expected strings, got ${got}. Write invalidateTags('user:7'), or spread an array.`,
    );
  }
}

/** Resolves once the store has every invalidation this process has made; at once if there is no store. */
export async function propagated(): Promise<void> {
  await cluster.remote?.propagated();
}

/** Clears every cache that the members of an instance use, or the static members of a class. */
export function clearCaches(target: object): void {
  if (!isObject(target)) {
    throw invalidTarget(
      'clearCaches',
      `expected an instance or a class, got ${typeOf(target)}. To clear everything, call clearAllCaches().`,
    );
  }
  for (const member of membersOf(target)) forget(member, target);
}

/** Clears every cache in this process, and nothing in a store. For tests. */
export function clearAllCaches(): void {
  for (const cache of cluster.caches.values()) cache.clear();
  for (const ref of allMembers) {
    const member = ref.deref();
    if (!member) continue;
    // Runs in progress finish into caches that no call can reach any more.
    member.caches.clear();
    member.requestCaches.clear();
    member.values.clear();
    member.reading.fill(undefined);
  }
}

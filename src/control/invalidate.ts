// The public ways to tag a run, and to invalidate by tag, by instance, and everything.
import { enclosingBypass, isBypassingAll, openAround } from '../context/bypass';
import { currentFrame } from '../context/context';
import { EVERY_MEMBER, EVERYTHING } from '../dependencies/clock';
import { clearEveryMember, type Definition } from '../member/definition';
import { invalidateEverywhere } from '../member/invalidations';
import { membersOf } from '../member/registry';
import { tiers } from '../member/second-tier';
import { Meter } from '../observe/meter';
import { badTarget, invalidOption, type MemokitError, typeOf } from '../support/errors';
import { isObject } from '../support/values';
import { checkText } from '../values/slips';
import { forget, nowAndAtCommit } from './forget';

/** They report a slip in the text of a tag. */
const meters: { invalidateTags?: Meter; addTags?: Meter } = {};

/** Gives `use` the tags that are strings, and only then throws for one that is not. */
function withTags(where: keyof typeof meters, tags: string[], use: (names: string[]) => void): void {
  const names = tags.filter((tag) => typeof tag === 'string');
  use(names);
  checkText((meters[where] ??= new Meter(where)), 'a tag', names, []);
  if (names.length === tags.length) return;
  const got = typeOf(tags.find((tag) => typeof tag !== 'string'));
  throw invalidOption(where, `expected strings, got ${got}. Write ${where}('user:7'), or spread an array.`);
}

export function invalidateNowAndAtCommit(tags: readonly string[]): void {
  for (const { repeats } of openAround(enclosingBypass())) for (const tag of tags) repeats?.tags.add(tag);
  invalidateEverywhere(tags);
}

/** Invalidates every entry and run that carries one of the tags, in every instance and scope. */
export function invalidateTags(...tags: string[]): void {
  withTags('invalidateTags', tags, invalidateNowAndAtCommit);
}

/** Invalidates every entry and run of every member, in every process on the store. For a restore or a bulk import. */
export function invalidateAll(): void {
  invalidateNowAndAtCommit([EVERYTHING, EVERY_MEMBER]);
}

/** Adds tags to the run that the caller is inside, as if they were its `resultTags`. Outside a run it does nothing. */
export function addTags(...tags: string[]): void {
  withTags('addTags', tags, (names) => {
    const frame = names.length ? currentFrame() : undefined;
    if (!frame) return;
    frame.addTags(names);
    frame.learnsLater = true;
    // A synchronous member that adds tags counts as tagged, so a transaction does not fill its cache.
    if (isBypassingAll()) frame.sawBypass = true;
  });
}

/** Resolves once the store has every invalidation this process has made; at once if there is no store. */
export async function propagated(): Promise<void> {
  await tiers.second?.propagated();
}

/** For after a write, which has happened whether or not the store hears of it. */
export function propagatedOrReported(meter: Meter): Promise<void> {
  return propagated().catch((error: MemokitError) => meter.report(error.code, error.message, error.cause));
}

/** Clears every cache that the members of an instance use, or the static members of a class. */
export function clearCaches(target: object): void {
  const fix = 'To clear everything, call clearAllCaches()';
  if (!isObject(target)) throw badTarget('clearCaches', 'an instance or a class', typeOf(target), fix);
  for (const member of membersOf<Definition>(target)) forget(member, target);
}

/** Clears every cache in this process, and nothing in a store. For tests. */
export function clearAllCaches(): void {
  nowAndAtCommit(clearEveryMember);
}

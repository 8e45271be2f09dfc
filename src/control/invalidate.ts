// The public ways to tag a run, and to invalidate by tag.
import { enclosingBypass, isBypassingAll, openAround } from '../context/bypass';
import { currentFrame } from '../context/context';
import { EVERY_MEMBER, EVERYTHING } from '../dependencies/clock';
import { invalidateEverywhere } from '../member/invalidations';
import { tiers } from '../member/second-tier';
import { Meter } from '../observe/meter';
import { invalidOption, type MemokitError, typeOf } from '../support/errors';
import { checkText } from '../values/slips';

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
export const propagatedOrReported = (meter: Meter): Promise<void> =>
  propagated().catch((error: MemokitError) => meter.report(error.code, error.message, error.cause));

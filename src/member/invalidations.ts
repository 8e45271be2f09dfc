// Applies invalidations here and sends them to other processes, and repeats them once replicas have caught up.
import { clock, EVERY_MEMBER } from '../dependencies/clock';
import { invalidateHere } from '../dependencies/invalidate';
import { noteUse } from '../observe/versions';
import { detached, NativePromise } from '../support/async';
import { settings, shared } from '../support/shared';
import { later } from '../support/time';
import { clearEveryMember } from './definition';
import { tiers } from './second-tier';

/** Invalidations that are to be repeated at one time, by `Date.now()`. */
interface Repeat {
  readonly dueAt: number;
  readonly tags: Set<string>;
  readonly deletions: (() => void)[];
}

const repeats = shared('repeats', {
  pending: new Set<Repeat>(),
  /** Those of one millisecond of one turn share a timer, so that a loop of invalidations makes few. */
  latest: undefined as Repeat | undefined,
});

/** A process that closes its store leaves its repeats to the others, each as this, the time left and the tag. */
const HANDED_OVER = 'memokit:repeat:';

function applyHere(tags: readonly string[]): void {
  invalidateHere(tags);
  if (!tags.includes(EVERY_MEMBER)) return;
  clock.clearedAt = ++clock.now;
  clearEveryMember();
}

function applyEverywhere(tags: readonly string[]): void {
  // The store comes first, since `dispose` may call a member, which must not read there what is being invalidated.
  tiers.second?.publish(tags);
  applyHere(tags);
}

function repeatIn(ms: number): Repeat {
  const dueAt = Date.now() + ms;
  if (repeats.latest?.dueAt === dueAt) return repeats.latest;
  const repeat: Repeat = { dueAt, tags: new Set(), deletions: [] };
  const apply = (): void => {
    repeats.pending.delete(repeat);
    repeats.latest = undefined;
    applyEverywhere([...repeat.tags]);
    for (const deletion of repeat.deletions) deletion();
  };
  repeats.pending.add((repeats.latest = repeat));
  detached(() => later(apply, ms));
  void NativePromise.resolve().then(() => (repeats.latest = undefined));
  return repeat;
}

/** A run that begins just after an invalidation may still read old data from a replica, so it is made once more. */
export function repeatAfterLag(tags: readonly string[], deletion?: () => void): void {
  if (settings.replicaLag === 0 || (tags.length === 0 && !deletion)) return;
  const repeat = repeatIn(settings.replicaLag);
  for (const tag of tags) repeat.tags.add(tag);
  if (deletion) repeat.deletions.push(deletion);
}

export function invalidateEverywhere(tags: readonly string[]): void {
  noteUse();
  applyEverywhere(tags);
  repeatAfterLag(tags);
}

/** For the invalidations of other processes. */
export function hear(tags: readonly string[]): void {
  applyHere(tags);
  for (const tag of tags) {
    const [, ms, repeated] =
      (tag.startsWith(HANDED_OVER) && /^(\d+):([^]*)$/.exec(tag.slice(HANDED_OVER.length))) || [];
    if (ms) repeatIn(Number(ms)).tags.add(repeated);
  }
}

/** What to send before the store is closed, so that other processes make the repeats that are still to come. */
export function repeatsToHandOver(): string[] {
  return [...repeats.pending].flatMap(({ dueAt, tags }) =>
    [...tags].map((tag) => `${HANDED_OVER}${Math.max(0, Math.ceil(dueAt - Date.now()))}:${tag}`),
  );
}

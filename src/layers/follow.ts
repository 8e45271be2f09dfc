// `follow`: what a member takes on from the cached calls that it makes. With 'all' that includes their expiry.
import type { Dependency, DependencyKind } from '../dependencies/dependency';
import type { Steps } from '../kernel/steps';
import { install, type Layer, liveMembers, plugins } from '../member/definition';
import { Lifetime } from '../storage/entry';

/** When a value that was used stops being fresh. It passes through every member, and ends only the entries that follow all. */
type Expiry = Dependency & { readonly expiresAt?: number };

const EXPIRIES: DependencyKind = { merge: (collected) => expiryAt(earliestAmong(collected)) };

export const expiryAt = (expiresAt: number): Expiry => ({ expiresAt, kind: EXPIRIES, isCurrent: () => true });

export const earliestAmong = (dependencies: readonly Expiry[] = []): number =>
  dependencies.reduce((time, { expiresAt = time }) => Math.min(time, expiresAt), Infinity);

/** Passing expiry on has a cost, so members do it only in a process in which one follows all. */
const passingExpiry: Layer = (next, { options }) =>
  options.ttl !== Infinity && {
    settle(run, outcome) {
      if (outcome.lifetime) run.frame.add(expiryAt(outcome.lifetime.freshUntil));
      return next.settle(run, outcome);
    },
  };

function startPassingExpiry(): void {
  if (plugins.expiry) return;
  install('expiry', passingExpiry);
  // What is cached already does not say when the values in it expire.
  const used = liveMembers().filter(({ memoizes, meter }) => memoizes && meter.misses + meter.hits);
  if (used.every(({ options }) => options.ttl === Infinity)) return;
  for (const member of used) if (member.options.follow || member.options.ttl !== Infinity) member.clear();
}

export const following: Layer = (next, { options: { follow } }) => {
  const begin: Steps['begin'] = (run) => {
    run.frame.follows = false;
    return next.begin(run);
  };
  if (!follow) return { begin };
  if (follow !== 'all') return undefined;
  startPassingExpiry();
  return {
    lifetime(value, self, args, frame) {
      const own = next.lifetime?.(value, self, args, frame);
      const expiresAt = earliestAmong(frame?.others());
      const lifetime = expiresAt === Infinity ? own : (own ?? new Lifetime(Date.now(), Infinity));
      if (lifetime) lifetime.freshUntil = Math.min(lifetime.freshUntil, expiresAt);
      return lifetime;
    },
  };
};

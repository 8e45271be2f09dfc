// The place where a second tier plugs in. The pipeline knows this interface, and nothing of stores.
import type { Cache } from '../cache/cache';
import type { Key } from '../keys/key';
import type { Member } from '../member/member';
import type { Meter } from '../observe/meter';
import { shared } from '../support/shared';
import type { Loader, Terms } from './loader';
import type { Run } from './run';

export interface SecondTier {
  /** Counts and reports the tier's own failures. */
  readonly meter: Meter;
  /** What takes the method's place in a run. With `seize` it does not wait for another process. */
  loaderFor(run: Run, seize: boolean): Loader;
  /** Settles when the reads that are under way have been answered. It is undefined if there are none. */
  answered(): Promise<unknown> | undefined;
  /** Sends on a value from `cacheOf().set`, and returns the terms on which memory may keep it. */
  put(run: Run, value: unknown): Terms;
  /** Spreads the deletion of a key and all that it stands for, or of the whole cache. Returns the tags that do that. */
  delete(cache: Cache, key: Key | undefined, isWhole: boolean): readonly string[];
  publish(tags: readonly string[]): void;
  /** Resolves once the tier has every invalidation so far. */
  propagated(): Promise<void>;
  /** The share of the tier that can be reached, from 0 to 1. */
  availability(): number;
  detach(): void;
}

export const tiers = shared('tiers', { second: undefined as SecondTier | undefined });

export function secondTierOf({ options }: Member): SecondTier | undefined {
  return options.scope === 'cluster' ? tiers.second : undefined;
}

/** `local: false` skips memory, unless there is nothing else. */
export function readsMemory(member: Member): boolean {
  return member.options.local || !tiers.second;
}

// The place where a second tier plugs in. The core knows this interface, and nothing of stores.
import type { Member } from '../kernel/steps';
import type { Key } from '../keys/key';
import type { Meter } from '../observe/meter';
import type { Cache } from '../storage/cache';
import { shared } from '../support/shared';
import type { Definition } from './definition';

export interface SecondTier {
  /** Counts and reports the tier's own failures. */
  readonly meter: Meter;
  /** Settles when the reads that are under way have been answered. It is undefined if there are none. */
  answered(): Promise<unknown> | undefined;
  /** Spreads the deletion of a key and all that it stands for, or of the whole cache. Returns the tags that do that. */
  delete(cache: Cache, key: Key | undefined, isWhole: boolean): readonly string[];
  publish(tags: readonly string[]): void;
  /** Resolves once the tier has every invalidation so far. */
  propagated(): Promise<void>;
  /** The share of the tier that can be reached, from 0 to 1. */
  availability(): number;
  /** Sends what is left to send, and stops using the tier. */
  closing(): Promise<void>;
}

export const tiers = shared('tiers', { second: undefined as SecondTier | undefined });

export const secondTierOf = ({ isPortable }: Member): SecondTier | undefined =>
  isPortable ? tiers.second : undefined;

/** `local: false` skips memory, unless there is nothing else. */
export const readsMemory = (member: Definition): boolean => member.options.local || !tiers.second;

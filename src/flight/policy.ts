import type { Key } from '../keys/key';
import type { Meter } from '../observe/meter';
import { shared } from '../support/shared';
import type { Method } from '../support/values';
import type { LoadingCache } from './loading-cache';
import type { ObservableClass } from './observable';
import type { Run } from './run';

export type ResultKind = 'value' | 'promise' | 'observable';

/** A member's options, checked and in milliseconds. */
export interface Options {
  readonly ttl: number | Method;
  readonly key: Method | undefined;
  readonly deps: Method | undefined;
  readonly tags: readonly string[] | Method | undefined;
  readonly resultTags: Method | undefined;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly timeout: number;
  readonly clone: Method | undefined;
  readonly scope: 'instance' | 'class' | 'request' | 'cluster';
  readonly max: number | undefined;
  readonly lru: boolean;
  readonly local: boolean;
  readonly codec: { encode: Method; decode: Method } | undefined;
}

/** What a run needs to know of its member. */
export interface Policy {
  readonly method: Method;
  readonly options: Options;
  readonly meter: Meter;
  readonly memoizes: boolean;
  /** Known from `async`, or from the first result. */
  kind: ResultKind | undefined;
  Observable: ObservableClass | undefined;
  keyFor(self: unknown, args: unknown[]): Key;
}

/** The second tier, as the rest of the library sees it. It exists while a store is configured. */
export interface Remote {
  /** Whether this process's memory may answer for a cluster member. */
  trusts(policy: Policy): boolean;
  /** Whether a caller who joins now needs the store's word that the run's value is still valid. */
  needsProof(run: Run): boolean;
  /** Runs in place of the method. */
  load(run: Run): Promise<unknown>;
  put(run: Run, value: unknown): void;
  /** Spreads the deletion of a key, or of a whole cache. */
  forget(cache: LoadingCache, key: [Key] | undefined): void;
  publish(tags: readonly string[]): void;
  propagated(): Promise<void>;
  detach(): void;
}

export const cluster = shared('cluster', {
  remote: undefined as Remote | undefined,
  caches: new Map<string, LoadingCache>(),
});

export function remoteFor(policy: Policy): Remote | undefined {
  return policy.options.scope === 'cluster' ? cluster.remote : undefined;
}

/** Always true, except for a cluster member whose store cannot vouch for this process's memory. */
export function trustsMemory(policy: Policy): boolean {
  return remoteFor(policy)?.trusts(policy) ?? true;
}

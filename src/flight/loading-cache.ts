import { Cache } from '../cache/cache';
import { type Key, sameKey } from '../keys/key';
import type { KeyMap } from '../keys/key-map';
import { shared } from '../support/shared';
import type { Run } from './run';

export const stack = shared('stack', {
  /** Runs whose method has not returned yet. They stay out of `runs`, which saves a synchronous miss two Map writes. */
  runs: [] as Run[],
  /** Caches that passed the default bound inside a recursion. */
  overfull: new Set<Cache>(),
});

/** A cache and its runs in progress. Runs are apart from entries, so eviction never meets one. */
export class LoadingCache extends Cache {
  runs: KeyMap<Run> | undefined = undefined;
  /** What `deps` returned for the last call. */
  deps: unknown[] | undefined = undefined;
  /** Cluster scope: what the store knows this cache by. */
  declare id?: string;

  delete(key: Key): void {
    const entry = this.get(key);
    if (entry) this.drop(entry);
    this.runs?.get(key)?.disown();
    for (const run of stack.runs) if (run.cache === this && sameKey(run.key, key)) run.disown();
  }

  clear(): void {
    this.runs?.items().forEach((run) => run.disown());
    for (const run of stack.runs) if (run.cache === this) run.disown();
    this.dropAll();
  }
}

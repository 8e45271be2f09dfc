// The events of calls and runs, and who listens to them.
import type { MemokitErrorCode } from '../support/errors';
import { shared } from '../support/shared';

export type CountedEvent = 'hit' | 'miss' | 'join' | 'stale' | 'eviction';

export type CacheEvent =
  | { type: CountedEvent; name: string }
  | { type: 'run'; name: string; durationMs: number; failed: boolean }
  | { type: 'error'; name: string; code: MemokitErrorCode };

export type Listener = (event: CacheEvent) => unknown;

/** Every listener is in `ofRuns`. One that is in no other list leaves hits at full speed. */
export const listeners = shared('listeners', { ofAll: [] as Listener[], ofRuns: [] as Listener[] });

export function listen(group: keyof typeof listeners, listener: Listener): () => void {
  // Its own function, so that stopping one of two subscriptions of a listener leaves the other.
  const subscription: Listener = (event) => listener(event);
  const update = (change: (list: Listener[]) => Listener[]): void => {
    listeners.ofRuns = change(listeners.ofRuns);
    if (group === 'ofAll') listeners.ofAll = change(listeners.ofAll);
  };
  update((list) => [...list, subscription]);
  return () => update((list) => list.filter((other) => other !== subscription));
}

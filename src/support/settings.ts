// What `configure` and `subscribe` have set for the whole process.
import { shared } from './shared';

export const settings = shared('settings', {
  enabled: true,
  context: true,
  partition: undefined as (() => unknown) | undefined,
  /** In milliseconds. */
  replicaLag: 0,
  /** `verifyHits` sets this. It gets a call, the value that the call got, and when that was stored. */
  onHit: undefined as ((call: never, value: unknown, storedAt: number) => void) | undefined,
  /** How many watchers need to see every call, hits included. */
  callWatchers: 0,
  /** Whether a wrapper may answer a call by itself. It sums up the fields above, so that a hit tests one flag. */
  shortcuts: true,
});

export function changeSettings(changes: Partial<typeof settings>): void {
  Object.assign(settings, changes);
  settings.shortcuts =
    settings.enabled && !settings.partition && !settings.onHit && settings.callWatchers === 0;
}

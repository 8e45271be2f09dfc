// What `configure` has set for the whole process.
import { shared } from './shared';

export const settings = shared('settings', {
  enabled: true,
  context: true,
  partition: undefined as (() => unknown) | undefined,
  /** In milliseconds. */
  replicaLag: 0,
});

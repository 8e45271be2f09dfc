import type { Store } from './cluster/store';
import { Tier } from './cluster/tier';
import { cluster } from './flight/policy';
import { settings } from './observe/meter';
import { updateQuiet } from './observe/subscribe';
import { callback, checkOptions, flag, type Rule } from './registry/options';
import type { MemokitError } from './support/errors';
import { isFunction, isObject } from './support/values';

export interface Configuration {
  /** `false` bypasses `@Memoize`. `@Dedupe` and invalidation go on. */
  enabled?: boolean | undefined;
  /** Gets the failures that no caller sees. `undefined` restores the default, `console.warn`. */
  onError?: ((error: MemokitError) => unknown) | undefined;
  /** The second tier of cluster members. `undefined` removes it, without closing it. */
  store?: Store | undefined;
}

const STORE_METHODS = [
  'digest',
  'serialize',
  'deserialize',
  'read',
  'renew',
  'write',
  'invalidate',
  'ping',
  'sync',
  'watch',
  'close',
];

const RULES: Record<string, Rule> = {
  enabled: flag,
  onError: callback,
  store: [
    (value) =>
      isObject(value) &&
      STORE_METHODS.every((name) => isFunction(Reflect.get(value, name))) &&
      (value as Store).timeout > 0,
    "a store, such as redisStore(client) from 'memokit/redis'",
  ],
};

export function currentStore(): Store | undefined {
  return (cluster.remote as Tier | undefined)?.store;
}

export function checkConfiguration(where: string, configuration: unknown): void {
  checkOptions(where, configuration, RULES);
}

/** Changes the settings that it is given, for the whole process. */
export function configure(configuration: Configuration): void {
  checkConfiguration('configure', configuration);
  const { enabled, onError, store } = configuration;
  settings.enabled = enabled ?? settings.enabled;
  updateQuiet();
  if ('onError' in configuration) settings.onError = onError;
  if ('store' in configuration && store !== currentStore()) {
    cluster.remote?.detach();
    for (const cache of cluster.caches.values()) cache.clear();
    cluster.remote = store && new Tier(store);
  }
}

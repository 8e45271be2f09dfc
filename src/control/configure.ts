// `configure`: the settings of the whole process.
import type { Store } from '../cluster/store';
import { Tier } from '../cluster/tier';
import { resetStorage } from '../context/context';
import { clock } from '../dependencies/clock';
import { partitioning } from '../layers/partition';
import { install, type Layer, liveMembers } from '../member/definition';
import { tiers } from '../member/second-tier';
import { reporting } from '../observe/reports';
import { noteUse } from '../observe/versions';
import { clearNamedCaches } from '../storage/scopes';
import type { MemokitError } from '../support/errors';
import { callback, DURATION, flag, readOptions, type Rule } from '../support/rules';
import { settings } from '../support/shared';
import { type Duration, toMilliseconds } from '../support/units';
import { isFunction } from '../support/values';

export interface Configuration {
  /** `false` bypasses `@Memoize`. `@Dedupe` and invalidation go on. */
  enabled?: boolean | undefined;
  /** Gets the failures that no caller sees. `undefined` restores the default, `console.warn`. */
  onError?: ((error: MemokitError) => unknown) | undefined;
  /** The second tier of cluster members. `undefined` removes it, without closing it. */
  store?: Store | undefined;
  /** Returns what tells tenants apart, which becomes part of every key. `undefined` removes it. */
  partition?: (() => unknown) | undefined;
  /** `false` stops following calls across `await`, and leaves AsyncLocalStorage unused. */
  context?: boolean | undefined;
  /** How far read replicas may be behind. Each invalidation is repeated after that. `undefined` restores 0. */
  replicaLag?: Duration | undefined;
}

const STORE_METHODS = 'digest serialize deserialize read renew write invalidate ping sync watch close';

const isStore = (value: unknown): boolean =>
  STORE_METHODS.split(' ').every((name) => isFunction(Object(value)[name])) && (value as Store).timeout > 0;

export const SETTING_RULES: Record<string, Rule> = {
  enabled: flag,
  onError: callback,
  partition: callback,
  context: flag,
  replicaLag: [(value) => Number.isFinite(toMilliseconds(value)), DURATION],
  store: [isStore, "a store, such as redisStore(client) from 'memokit/redis'"],
};

/** The ids of a batch still have to be gathered, so they go on uncached. */
const disabled: Layer = (next, { memoizes, method }) =>
  memoizes && {
    answer: (call) => (call.recipient ? next.answer(call.uncache()) : method.apply(call.self, call.args)),
  };

/** Every setting as it is now, so that it can be restored. */
export function currentConfiguration(): Configuration {
  const { enabled, context, partition, replicaLag } = settings;
  const store = (tiers.second as Tier | undefined)?.store;
  return { enabled, context, partition, replicaLag, onError: reporting.onError, store };
}

/** Changes the settings that it is given, for the whole process. */
export function configure(configuration: Configuration): void {
  readOptions('configure', configuration, SETTING_RULES);
  const before = currentConfiguration();
  const { enabled = settings.enabled, context = settings.context } = configuration;
  const { partition, replicaLag = 0, onError, store } = { ...before, ...configuration };
  Object.assign(settings, { enabled, context, partition, replicaLag: toMilliseconds(replicaLag) });
  reporting.onError = onError;
  noteUse();
  if (context !== before.context) resetStorage();
  // What was cached under other partitions, or under none, could be mistaken for the new ones'.
  if (partition !== before.partition)
    for (const member of liveMembers()) if (member.options.partition) member.clear();
  install('partition', partition && partitioning);
  install('disabled', enabled ? undefined : disabled);
  if (store === before.store) return;
  void tiers.second?.closing();
  clearNamedCaches();
  const tier = (tiers.second = store && new Tier(store));
  clock.isInDoubt = tier?.isInDoubt;
  install('store', tier?.layer);
}

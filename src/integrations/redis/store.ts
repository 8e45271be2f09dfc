// Puts a Redis store together from its connection, its subscription and its shards.
import { randomInt, randomUUID } from 'node:crypto';
import type { Store } from '../../cluster/store';
import { Connection } from './connection';
import { Detour } from './detour';
import type { Driver } from './driver';
import { Hub } from './hub';
import { type Common, type Settings, Shard } from './shard';
import { hashTagOf, slotOf, SLOTS } from './slots';
import { Subscription } from './subscription';

const FORMAT = 'v1';

export function createStore(driver: Driver, prefix: string, shardCount: number, settings: Settings): Store {
  const channels = `${driver.keyPrefix}${prefix}:${FORMAT}`;
  const warnings = {
    channels:
      `the Redis user may not use pub/sub, so invalidations travel by heartbeat, which takes up to a second. ` +
      `Grant it the channels: ACL SETUSER name &${channels}:* +subscribe +unsubscribe +publish`,
    subscription:
      "the store's subscription keeps failing, so invalidations travel by heartbeat, which takes up to a second. " +
      'Check that your client can open one more connection, and that any proxy on the way passes pub/sub.',
    detour:
      "your Redis client's connection kept failing where a new one works, so the store now uses one of its own. " +
      'The address has probably moved to another server. Reconnect the client if you send it other commands too.',
    shards:
      `the braces in your Redis client's keyPrefix '${driver.keyPrefix}' put all ${shardCount} shards in one slot. ` +
      'Give redisStore() a client whose keyPrefix has no braces, or leave out `shards`.',
    markers:
      `an entry that was still alive had to be computed anew, because over ${settings.maxMarkers} invalidations ` +
      'came since it was last read. Raise `maxMarkers` in redisStore(), or invalidate fewer distinct tags.',
  };
  const warned = new Set<string>();
  const connection = new Connection(driver, new Detour(driver, () => common.warnOnce('detour')));
  const subscription = new Subscription(driver, shardCount > 1 ? randomInt(SLOTS) : slotOf(prefix), {
    progress: () => [store, ...shards].forEach(({ watcher }) => watcher?.progress?.()),
    refused: (error) => common.warnOnce('channels', error),
    keepsFailing: (error) => common.warnOnce('subscription', error),
  });
  let closing: Promise<void> | undefined;
  const common: Common = {
    ...settings,
    connection,
    subscription,
    sender: `${randomUUID()}/${shardCount}`,
    channels,
    warnOnce(topic, cause) {
      if (!warned.has(topic)) store.watcher?.warn?.(warnings[topic], cause);
      warned.add(topic);
    },
    close: () =>
      (closing ??= connection
        .close(() => store.watcher?.closing())
        .finally(() => subscription.cut(Infinity))),
  };

  // The braces put the keys that a script needs together in one slot of a Redis Cluster.
  const baseOf = (hashTag: string): string => `${prefix}:${FORMAT}:{${hashTag}}`;
  const channel = `${channels}:invalidations`;
  const shards = Array.from(
    { length: shardCount > 1 ? shardCount : 0 },
    (_, i) => new Shard(common, baseOf(hashTagOf(prefix, i, shardCount)), `${channel}:${i}/${shardCount}`),
  );
  const store: Shard = shards.length
    ? new Hub(common, baseOf(prefix), channel, shards)
    : new Shard(common, baseOf(prefix), channel);
  return store;
}

// The entry point `memokit/redis`.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Store } from '../../cluster/store';
import { supplyAsyncHooks } from '../../context/context';
import type { AsyncHooks } from '../../support/async';
import { duration, readOptions, type Rule, timeLimit } from '../../support/rules';
import { type Duration, toMilliseconds } from '../../support/units';
import { driverFor, type RedisClient } from './clients';
import { createStore } from './store';

export type { RedisClient };

supplyAsyncHooks({ AsyncLocalStorage, AsyncResource } as AsyncHooks);

export interface RedisStoreOptions {
  /** What every key starts with. Default `'memokit'`. */
  prefix?: string | undefined;
  /** How long Redis may be silent before calls stop waiting and run their methods. Default 250 ms. */
  timeout?: Duration | undefined;
  /** A larger value is returned and reported, but not stored. Default 1 MiB. */
  maxValueBytes?: number | undefined;
  /** How long memory is still used and filled while Redis is away. It loosens the guarantee by that much. Default 0. */
  offline?: Duration | undefined;
  /** Over how many slots of a Redis Cluster the entries are spread. Default 1. */
  shards?: number | undefined;
  /** How many invalidations Redis remembers. Default 100,000. */
  maxMarkers?: number | undefined;
}

const wholeNumber = (most: number): Rule => [
  (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= most,
  `a whole number from 1 to ${most}`,
];

const RULES: Record<string, Rule> = {
  prefix: [
    (value) => typeof value === 'string' && /^[^{}]+$/.test(value),
    'a string that is not empty, without braces',
  ],
  timeout: timeLimit,
  maxValueBytes: [(value) => typeof value === 'number' && value > 0, 'a number above 0'],
  offline: duration,
  shards: wholeNumber(1024),
  maxMarkers: wholeNumber(2 ** 32),
};

/** A store on your own client, which it never closes. It opens one more connection, for its subscription. */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): Store {
  const driver = driverFor(client);
  readOptions('redisStore', options, RULES);
  const {
    prefix = 'memokit',
    timeout = 250,
    maxValueBytes = 2 ** 20,
    offline = 0,
    shards = 1,
    maxMarkers = 100_000,
  } = options;
  return createStore(driver, prefix, shards, {
    timeout: toMilliseconds(timeout),
    offline: toMilliseconds(offline),
    maxValueBytes,
    maxMarkers,
  });
}

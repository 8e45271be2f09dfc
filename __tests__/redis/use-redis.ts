import { configure } from 'memokit';
import { redisStore } from 'memokit/redis';
import { counter } from '../support';
import { clients } from '../support/redis-clients.cjs';
import { RedisServer } from '../support/redis-server.cjs';

const next = counter();

/** The options of a member that has a name of its own, and keeps nothing in memory. */
export const cluster = (options) => ({
  scope: 'cluster',
  name: `member ${next()}`,
  ttl: '1m',
  local: false,
  ...options,
});

/** Gives each test of a file an empty Redis, with a store configured in this process. */
export function useRedis() {
  const redis = {};
  let connection;
  beforeAll(async () => {
    redis.server = await RedisServer.start();
    connection = clients['ioredis 5'](redis.server.port);
    redis.client = connection.client;
    await connection.ready;
  });
  beforeEach(async () => {
    await redis.client.flushall();
    configure({ store: (redis.store = redisStore(redis.client, { timeout: '5s' })) });
  });
  afterEach(() => redis.store.close());
  afterAll(() => {
    connection?.end();
    return redis.server?.stop();
  });
  return redis;
}

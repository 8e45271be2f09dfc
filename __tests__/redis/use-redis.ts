import { configure } from 'memokit';
import { redisStore } from 'memokit/redis';
import { clients } from '../support/redis-clients.cjs';
import { RedisServer } from '../support/redis-server.cjs';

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

const quiet = (client) => client.on('error', () => {});

const connecting = (client) => ({
  client: quiet(client),
  ready: new Promise((resolve) => client.once('ready', resolve)),
  end: () => client.disconnect(),
  quit: () => client.quit(),
});

const ioredis = (name) => (port, options) => {
  const retryStrategy = () => options?.retryMs ?? 50;
  return connecting(new (require(name))({ host: '127.0.0.1', port, retryStrategy, ...options }));
};

function connected(client) {
  return {
    client: quiet(client),
    ready: client.connect().catch(() => {}),
    end: () => client.isOpen && client.destroy(),
    quit: () => client.close(),
  };
}

const nodeRedis = (name) => (port, options) =>
  connected(
    require(name).createClient({
      ...options,
      socket: { host: '127.0.0.1', port, reconnectStrategy: 50, ...options?.socket },
    }),
  );

/** Each opens a client to a loopback port, and returns `{ client, ready, end, quit }`. */
const clients = {
  'ioredis 5': ioredis('ioredis'),
  'ioredis 6': ioredis('ioredis6'),
  'node-redis 5': nodeRedis('redis5'),
  'node-redis 6': nodeRedis('redis'),
};

const ioredisCluster = (name) => (port, options) =>
  connecting(new (require(name).Cluster)([{ host: '127.0.0.1', port }], options));
const nodeRedisCluster = (name) => (port, options) =>
  connected(
    require(name).createCluster({ rootNodes: [{ socket: { host: '127.0.0.1', port } }], ...options }),
  );

const clusterClients = {
  'ioredis 5': ioredisCluster('ioredis'),
  'ioredis 6': ioredisCluster('ioredis6'),
  'node-redis 5': nodeRedisCluster('redis5'),
  'node-redis 6': nodeRedisCluster('redis'),
};

const ioredisSentinel = (name) => (port, options) =>
  ioredis(name)(undefined, { sentinels: [{ host: '127.0.0.1', port }], name: 'main', ...options });

/** The set-up that docs/redis.md gives for Sentinel. */
const asAdvised = (name) => (port, options) => {
  const { client, ready } = ioredisSentinel(name)(port, { failoverDetector: true, ...options });
  const reconnect = () => client.connect().catch(() => {});
  client.on('end', reconnect);
  const end = () => client.off('end', reconnect).disconnect();
  const quit = () => client.off('end', reconnect).quit().finally(end);
  return { client, ready, end, quit };
};

const nodeRedisSentinel = (name) => (port, options) =>
  connected(
    require(name).createSentinel({
      name: 'main',
      sentinelRootNodes: [{ host: '127.0.0.1', port }],
      ...options,
    }),
  );

const sentinelClients = {
  'ioredis 5': ioredisSentinel('ioredis'),
  'ioredis 4, as advised': asAdvised('ioredis4'),
  'ioredis 5, as advised': asAdvised('ioredis'),
  'ioredis 6, as advised': asAdvised('ioredis6'),
  'node-redis 6': nodeRedisSentinel('redis'),
};

const olderClients = { 'ioredis 4': ioredis('ioredis4') };
const olderClusterClients = { 'ioredis 4': ioredisCluster('ioredis4') };
const olderSentinelClients = { 'node-redis 6.0': nodeRedisSentinel('redis60') };

module.exports = {
  clients,
  clusterClients,
  olderClients,
  olderClusterClients,
  olderSentinelClients,
  sentinelClients,
};

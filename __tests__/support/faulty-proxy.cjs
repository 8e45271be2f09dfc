const { once } = require('node:events');
const { connect, createServer } = require('node:net');

/** Stands between one process and our Redis, on loopback, and breaks their connections on demand. */
class FaultyProxy {
  links = new Set();
  partitioned = false;

  static async start(redisPort) {
    const proxy = new FaultyProxy();
    proxy.server = createServer({ noDelay: true }, (near) =>
      proxy.relay(near, connect({ port: redisPort, host: '127.0.0.1', noDelay: true })),
    );
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    proxy.port = proxy.server.address().port;
    return proxy;
  }

  relay(near, far) {
    const link = {
      subscribes: false,
      silent: false,
      cut: () => (this.links.delete(link), near.destroy(), far.destroy()),
    };
    this.links.add(link);
    near.on('data', (bytes) => {
      link.subscribes ||= /\r\nsubscribe\r\n/i.test(bytes);
      if (!link.silent) far.write(bytes);
    });
    far.on('data', (bytes) => link.silent || near.write(bytes));
    for (const socket of [near, far]) socket.on('error', link.cut).on('close', link.cut);
    if (this.partitioned) link.cut();
  }

  cutSubscription() {
    for (const link of this.links) if (link.subscribes) link.cut();
  }

  /** The connection stays open, and nothing passes. */
  silenceSubscription() {
    for (const link of this.links) link.silent ||= link.subscribes;
  }

  partition(on) {
    this.partitioned = on;
    if (on) for (const link of this.links) link.cut();
  }

  stop() {
    this.partition(true);
    this.server.close();
  }
}

module.exports = { FaultyProxy };

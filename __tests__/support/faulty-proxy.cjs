const { once } = require('node:events');
const { connect, createServer } = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');

const TRICKLE_MS = 10;

/** Stands between one process and our Redis, on loopback, and breaks their connections on demand. */
class FaultyProxy {
  links = new Set();
  /** How many connections have been made to it. */
  opened = 0;
  partitioned = false;
  /** If false, a connection that subscribes is closed, as twemproxy does. */
  passesPubSub = true;
  /** By how many milliseconds replies, and the messages of a subscription, are late. */
  replyDelay = 0;
  messageDelay = 0;
  /** How fast replies arrive. */
  bytesPerMs = Infinity;
  /** The bytes that have passed, in both directions. */
  bytes = 0;

  /** New connections go to `redisPort`. Changing it is how a hosted Redis moves its address to another server. */
  static async start(redisPort) {
    const proxy = Object.assign(new FaultyProxy(), { redisPort });
    proxy.server = createServer({ noDelay: true }, (near) =>
      proxy.relay(near, connect({ port: proxy.redisPort, host: '127.0.0.1', noDelay: true })),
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
    this.opened++;
    near.on('data', (bytes) => {
      link.subscribes ||= /\r\nsubscribe\r\n/i.test(bytes);
      if (link.subscribes && !this.passesPubSub) link.cut();
      else if (!link.silent) far.write(bytes);
    });
    let late;
    far.on('data', (bytes) => {
      const delay = this.replyDelay + (link.subscribes ? this.messageDelay : 0);
      const pass = (part) => link.silent || near.write(part);
      if (!delay && !late && this.bytesPerMs === Infinity) return pass(bytes);
      // Chained, so that bytes stay in order when the delay changes.
      const mine = (late = Promise.all([late, sleep(delay)]).then(async () => {
        await this.trickle(bytes, pass);
        if (late === mine) late = undefined;
      }));
    });
    for (const socket of [near, far]) socket.on('data', ({ length }) => (this.bytes += length));
    for (const socket of [near, far]) socket.on('error', link.cut).on('close', link.cut);
    if (this.partitioned) link.cut();
  }

  async trickle(bytes, pass) {
    const step = this.bytesPerMs * TRICKLE_MS;
    for (let from = 0; from < bytes.length; from += step) {
      if (from) await sleep(TRICKLE_MS);
      pass(bytes.subarray(from, from + step));
    }
  }

  cutSubscription() {
    for (const link of this.links) if (link.subscribes) link.cut();
  }

  /** The connection stays open, and nothing passes. */
  silenceSubscription() {
    for (const link of this.links) link.silent ||= link.subscribes;
  }

  /** The same for every open connection, as when a host has died. New ones work. */
  silenceConnections() {
    for (const link of this.links) link.silent = true;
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

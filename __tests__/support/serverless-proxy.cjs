const { createHash } = require('node:crypto');
const { once } = require('node:events');
const { connect, createServer } = require('node:net');
const { freePort, RedisServer } = require('./redis-server.cjs');
const { until } = require('./redis-topologies.cjs');

const MOST_ARGUMENTS = 3999;

/** The words of the first command in `bytes` and its length, or nothing if it has not all arrived. */
function firstCommand(bytes) {
  let at = 0;
  const number = () => {
    const end = bytes.indexOf('\r\n', at);
    const value = end < 0 ? NaN : Number(bytes.toString('latin1', at + 1, end));
    at = end + 2;
    return value;
  };
  const words = [];
  for (const count = number(); words.length !== count;) {
    const length = Number.isNaN(count) ? NaN : number();
    if (!(at + length + 2 <= bytes.length)) return undefined;
    words.push(bytes.toString('latin1', at, at + length));
    at += length + 2;
  }
  return { words, length: at };
}

const encode = (words) =>
  `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;
const sha = (source) => createHash('sha1').update(source, 'latin1').digest('hex');

/** Sharded pub/sub answers in words of its own. */
const unsharded = (text) =>
  text.replace(
    /\$\d+\r\ns(subscribe|unsubscribe|message)\r\n/g,
    (_, word) => `$${word.length}\r\n${word}\r\n`,
  );

/**
 * A cluster of one node on loopback, under the rules that ElastiCache Serverless documents: at most 3,999 arguments,
 * no script without a key, and pub/sub that is sharded underneath. Redis itself then enforces the slots of channels.
 */
class ServerlessProxy {
  /** What was refused, by the proxy or for its slots. */
  refusals = [];
  rewrittenScripts = new Map();

  static async start() {
    const proxy = new ServerlessProxy();
    // A Redis before 7 fails to start below. Nobody closes this then, so it must not keep the test run alive.
    proxy.server = createServer({ noDelay: true }, (near) => proxy.relay(near)).unref();
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    proxy.port = proxy.server.address().port;
    proxy.redis = await RedisServer.start(
      ...['--cluster-enabled', 'yes', '--cluster-port', await freePort()],
      ...['--cluster-announce-ip', '127.0.0.1', '--cluster-announce-port', proxy.port],
    );
    await proxy.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
    await until(async () => (await proxy.command('CLUSTER', 'INFO')).includes('cluster_state:ok'));
    return proxy;
  }

  command(...words) {
    return this.redis.command(...words);
  }

  /** Redis gives the error, so that it keeps its place among the replies. */
  refuse(reason) {
    this.refusals.push(reason);
    return ['EVAL', `return redis.error_reply('ERR ${reason}')`, '0'];
  }

  rewrite([name, ...args]) {
    if (args.length + 1 > MOST_ARGUMENTS) return this.refuse('too many arguments');
    if (/^eval/i.test(name) && args[1] === '0') return this.refuse('a script without a key');
    if (/^(subscribe|unsubscribe|publish)$/i.test(name)) return [`s${name}`, ...args];
    if (/^evalsha$/i.test(name)) args[0] = this.rewrittenScripts.get(args[0]) ?? args[0];
    if (!/^eval$/i.test(name)) return [name, ...args];
    // With this first line, Redis keeps a script to the slot of its keys.
    const source = `#!lua\n${args[0].replaceAll("'PUBLISH'", "'SPUBLISH'")}`;
    this.rewrittenScripts.set(sha(args[0]), sha(source));
    return [name, source, ...args.slice(1)];
  }

  relay(near) {
    const far = connect({ port: this.redis.port, host: '127.0.0.1', noDelay: true });
    let unread = Buffer.alloc(0);
    near.on('data', (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      for (let command; (command = firstCommand(unread)); unread = unread.subarray(command.length))
        far.write(encode(this.rewrite(command.words)), 'latin1');
    });
    far.setEncoding('latin1').on('data', (text) => {
      if (text.includes('-CROSSSLOT')) this.refusals.push('several slots');
      near.write(unsharded(text), 'latin1');
    });
    const cut = () => (near.destroy(), far.destroy());
    for (const socket of [near, far]) socket.on('error', cut).on('close', cut);
  }

  stop() {
    this.server.close();
    return this.redis.stop();
  }
}

module.exports = { ServerlessProxy };

// CommonJS, so that jest, the soak and the benchmarks can all load it.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { Redis } = require('ioredis');

/** Any free port, or else the wanted one. It rejects if that is taken. */
async function freePort(wanted = 0) {
  const server = createServer().listen(wanted, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A cluster node's bus is 10,000 above its port, and Redis 6.2 cannot be told otherwise. */
async function freePortWithBus() {
  for (;;) {
    const port = await freePort();
    if (await freePort(port + 10_000).catch(() => false)) return port;
  }
}

/** A redis-server of our own, on a free loopback port. */
class RedisServer {
  static start(...flags) {
    return this.startWith([], ['--save', '', ...flags]);
  }

  static startSentinel(configFile) {
    return this.startWith([configFile, '--sentinel'], []);
  }

  static startClusterNode(...flags) {
    const clustered = ['--cluster-enabled', 'yes', '--cluster-announce-ip', '127.0.0.1'];
    return this.startWith([], ['--save', '', ...clustered, ...flags], freePortWithBus);
  }

  static async startWith(first, last, findPort = freePort) {
    const [port, dir] = [await findPort(), mkdtempSync(join(tmpdir(), 'memokit-redis-'))];
    const server = Object.assign(new this(), { port, dir });
    server.flags = [...first, ...server.listeningFlags(), '--bind', '127.0.0.1', '--dir', dir, ...last];
    await server.launch();
    return server;
  }

  listeningFlags() {
    return ['--port', this.port];
  }

  launch() {
    const { flags } = this;
    const child = (this.child = spawn('redis-server', flags.map(String), {
      stdio: ['ignore', 'pipe', 'inherit'],
    }));
    const kill = () => child.kill('SIGKILL');
    process.once('exit', kill);
    child.once('close', () => process.off('exit', kill));
    let log = '';
    return new Promise((resolve, reject) => {
      child.stdout.on('data', (text) => /Ready to accept|\+monitor/.test((log += text)) && resolve());
      child.once('exit', () => reject(new Error(`redis-server did not start:\n${log}`)));
      child.once('error', (cause) =>
        reject(
          new Error(
            'Cannot run redis-server. Install it: `apt-get install redis-server`, or `brew install redis`.',
            { cause },
          ),
        ),
      );
    });
  }

  /** One command on a connection of its own. */
  async command(name, ...args) {
    const client = new Redis({ host: '127.0.0.1', port: this.port, tls: this.tls, enableReadyCheck: false });
    try {
      return await client.call(name, ...args);
    } finally {
      client.disconnect();
    }
  }

  /** One setting at a time, since Redis 6.2 takes no more. */
  async configure(settings) {
    for (const setting of Object.entries(settings)) await this.command('CONFIG', 'SET', ...setting);
  }

  pause() {
    this.child.kill('SIGSTOP');
  }

  resume() {
    this.child.kill('SIGCONT');
  }

  async kill() {
    if (this.child.kill('SIGKILL')) await once(this.child, 'exit');
  }

  async stop() {
    await this.kill();
    rmSync(this.dir, { recursive: true, force: true });
  }
}

let selfSigned;

/** One key and its certificate serve as the authority, the servers and their clients. */
function certificate() {
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout - -subj /CN=memokit -addext subjectAltName=IP:127.0.0.1';
  return (selfSigned ??= execFileSync('openssl', request.split(' '), { encoding: 'utf8', stdio: 'pipe' }));
}

/** It speaks only TLS, to other nodes too, and asks each client for a certificate. */
class TlsRedisServer extends RedisServer {
  tls = { ca: certificate(), cert: certificate(), key: certificate() };

  listeningFlags() {
    const file = join(this.dir, 'tls.pem');
    writeFileSync(file, certificate());
    return [
      ...['--port', 0, '--tls-port', this.port, '--tls-cluster', 'yes', '--tls-replication', 'yes'],
      ...['--tls-ca-cert-file', file, '--tls-cert-file', file, '--tls-key-file', file],
    ];
  }
}

module.exports = { freePort, RedisServer, TlsRedisServer };

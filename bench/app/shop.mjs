import { Agent } from 'node:http';
import { cpus } from 'node:os';
import { PostgresServer } from '../../__tests__/support/postgres-server.cjs';
import { RedisServer } from '../../__tests__/support/redis-server.cjs';
import { requireFromShop } from '../../scripts/shop.mjs';
import { percentile, worker } from '../harness.mjs';
import { replay, faultyAnswers } from './replay.mjs';

/**
 * A shop is idle while the others have their turns, and V8 then shrinks its heap. That throws optimized code away,
 * and can leave a server collecting several times as often for minutes, which would fall on the variants by chance.
 */
const AS_IF_BUSY = ['--no-memory-reducer'];

const timesOf = (answers) => answers.map(({ sentAt, answeredAt }) => answeredAt - sentAt);

/** For how long the machine's average core has had nothing to run. */
function idleSeconds() {
  const cores = cpus();
  return cores.reduce((ms, { times }) => ms + times.idle, 0) / cores.length / 1000;
}

/** One variant of the shop: two processes, with a PostgreSQL and a Redis of their own behind `network`. */
export class Shop {
  servers = [];
  agent = new Agent({ keepAlive: true });
  /** For each pass: its answers and queries, the answers, seconds and CPU of its timed rounds, and the others' samples. */
  passes = [];

  constructor(variant) {
    this.variant = variant;
  }

  async start(network, products) {
    this.postgres = await PostgresServer.start();
    this.redis = await RedisServer.start();
    await requireFromShop('./seed.js').seed(this.postgres.url, products);
    const database = new URL(this.postgres.url);
    database.port = await network.ask(Number(database.port));
    Object.assign(process.env, {
      DATABASE_URL: database.href,
      REDIS_URL: `redis://127.0.0.1:${await network.ask(this.redis.port)}`,
      NODE_ENV: 'production',
    });
    this.servers = [0, 1].map(() => worker('app/server.mjs', [this.variant], AS_IF_BUSY));
    this.urls = await Promise.all(this.servers.map((server) => server.next()));
  }

  askBoth(question) {
    return Promise.all(this.servers.map((server) => server.ask(question)));
  }

  /** The queries so far, and the microseconds of CPU in all threads of the two servers, and in Redis. */
  async usage() {
    const [one, other] = await this.askBoth('usage');
    const [, system, user] = /used_cpu_sys:(\S+)\s+used_cpu_user:(\S+)/.exec(
      await this.redis.command('INFO', 'cpu'),
    );
    return {
      queries: one.queries + other.queries,
      inServers: one.microseconds + other.microseconds,
      inRedis: 1e6 * (Number(system) + Number(user)),
    };
  }

  /** The profiler slows a server, so a round is either timed or profiled. */
  async round(passNumber, requests, isProfiled) {
    const pass = (this.passes[passNumber] ??= {
      answers: [],
      timed: [],
      seconds: 0,
      idle: 0,
      queries: 0,
      inServers: 0,
      inRedis: 0,
      samples: [],
    });
    const before = await this.usage();
    if (isProfiled) await this.askBoth('startProfile');
    const idleBefore = idleSeconds();
    const start = performance.now();
    const answers = await replay(requests, this.urls, this.agent);
    if (isProfiled) pass.samples.push(...(await this.askBoth('stopProfile')));
    else {
      pass.seconds += (performance.now() - start) / 1000;
      pass.idle += idleSeconds() - idleBefore;
      pass.timed.push(...answers);
    }
    pass.answers.push(...answers);
    const after = await this.usage();
    for (const measure of isProfiled ? ['queries'] : Object.keys(after))
      pass[measure] += after[measure] - before[measure];
  }

  /** The figures of each pass. */
  async results() {
    const db = new (requireFromShop('pg').Pool)({ connectionString: this.postgres.url });
    const { rows } = await db.query('SELECT * FROM price_changes').finally(() => db.end());
    const lags = faultyAnswers(
      this.passes.flatMap(({ answers }) => answers),
      rows,
    );
    return this.passes.map(({ answers, timed, seconds, idle, queries, inServers, inRedis, samples }) => {
      const [cache, client, rest] = ['cache', 'client', 'rest'].map((owner) =>
        samples.reduce((sum, each) => sum + each[owner], 0),
      );
      return {
        rate: timed.length / seconds,
        p50: percentile(timesOf(timed), 0.5),
        p99: percentile(timesOf(timed), 0.99),
        p99OfReads: percentile(timesOf(timed.filter(({ cents }) => !cents)), 0.99),
        p50OfWrites: percentile(timesOf(timed.filter(({ cents }) => cents)), 0.5),
        queries,
        inServers: inServers / timed.length,
        inRedis: inRedis / timed.length,
        idle: idle / seconds,
        lags: answers.flatMap((answer) => lags.get(answer) ?? []),
        inCache: cache / (cache + client + rest),
        inClient: client / (cache + client + rest),
      };
    });
  }

  async stop() {
    this.agent.destroy();
    for (const server of this.servers) server.stop();
    await Promise.all([this.postgres?.stop(), this.redis?.stop()]);
  }
}

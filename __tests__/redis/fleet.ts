import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred } from '../support';
import { FaultyProxy } from '../support/faulty-proxy.cjs';
import allClients from '../support/redis-clients.cjs';
import { RedisServer } from '../support/redis-server.cjs';
import { rpc } from '../support/rpc.cjs';

/** Real processes share no fake clock, so these tests wait for conditions. */
export async function until(condition, ms = 10_000) {
  for (const end = performance.now() + ms; !(await condition()); await sleep(10)) {
    if (performance.now() > end) throw new Error(`Not within ${ms} ms: ${condition}`);
  }
}

export const stateOf = async (process) => (await process('storeState')).store;
export const isUp = async (process) => (await stateOf(process)) === 'up';

/** Resolves once `isUp` gives `wanted` for all the processes at the same time. */
export const untilAllAre = (wanted, processes, ms) =>
  until(async () => (await Promise.all(processes.map(isUp))).every((is) => is === wanted), ms);

/** Resolves once an invalidation has taken key 1 out of the process's memory, which the guarantee gives 2 s. */
export const untilDropped = (process) => until(async () => !(await process('cache', 'has', 1)), 2000);

/** The settings that pick each client of these families. */
export const clientsOf = (families) =>
  families.flatMap((family) => Object.keys(allClients[family]).map((client) => ({ family, client })));

/** Lets go of the process, which nothing else may then keep alive. */
export async function expectExit({ child }) {
  if (child.connected) child.disconnect();
  await until(() => child.exitCode !== null, 5000);
  expect(child.exitCode).toBe(0);
}

/** A Redis, and processes that each reach it through a proxy of their own. They take the four clients in turn. */
export class Fleet {
  /** What a run returns; it is read when the run starts. */
  truth = 'old';
  /** While true, runs wait for the test to settle them. */
  holding = false;
  runs = [];
  processes = [];
  static spawned = 0;

  /** On a cluster or behind Sentinel a client finds its own way to the nodes, and the proxy is only its first stop. */
  async start(redis = RedisServer.start(), family = 'clients') {
    this.redis = await redis;
    this.family = family;
  }

  async spawn(settings = {}) {
    const proxy = await FaultyProxy.start(this.redis.port);
    proxy.replyDelay = settings.replyDelay ?? 0;
    proxy.partition(!!settings.startsCutOff);
    const names = Object.keys(allClients[this.family]);
    const client = names[Fleet.spawned++ % names.length];
    const child = fork(`${__dirname}/fleet-process.cjs`, [
      JSON.stringify({ client, family: this.family, port: proxy.port, ...settings }),
    ]);
    const call = rpc(child, { load: (id) => this.run(call, id) });
    this.processes.push(Object.assign(call, { child, proxy }));
    await call('start');
    return call;
  }

  spawnAll(...settings) {
    return Promise.all(settings.map((each) => this.spawn(each)));
  }

  run(process, id) {
    const { truth } = this;
    const run = { ...deferred(), process, id, finish: () => run.resolve(truth) };
    this.runs.push(run);
    if (!this.holding) run.finish();
    return run.promise;
  }

  /** Starts a call, and resolves once its method is running. Later runs are not held. */
  async hold(process, how = 'find', ...args) {
    const count = this.runs.length;
    this.holding = true;
    const result = process(how, ...args, 1);
    await until(() => this.runs.length > count);
    this.holding = false;
    return { ...this.runs[count], result };
  }

  /** Resolves once each process has key 1 in trusted memory. */
  async warm(...processes) {
    for (const process of processes)
      await until(() => process('find', 1).then(() => process('cache', 'has', 1)));
  }

  async stop() {
    for (const { child, proxy } of this.processes) {
      if (child.kill('SIGKILL')) await once(child, 'exit');
      proxy.stop();
    }
    await this.redis.stop();
  }
}

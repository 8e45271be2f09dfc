import { RedisServer } from '../__tests__/support/redis-server.cjs';
import { buildRelease } from '../scripts/build-release.cjs';
import { interleave, median, middleSet, readable, table, worker } from './harness.mjs';

const LIBRARIES = ['memokit', 'bentocache'];

/** Gives `use` a way to ask `count` fresh workers all at once. */
async function withWorkers(count, args, use) {
  const workers = [];
  try {
    while (workers.length < count) {
      workers.push(worker('redis-worker.mjs', args));
      await workers.at(-1).next();
    }
    return await use((message) => Promise.all(workers.map((each) => each.ask(message))));
  } finally {
    for (const each of workers) each.stop();
  }
}

async function besideBentocache(port, distantPort) {
  const rows = [];
  for (const [workload, label, at = port] of [
    ['memory', 'Memory hit'],
    ['redis', 'Redis hit, 1 ms away', distantPort],
    ['redis', 'Redis hit, one at a time'],
    ['redis, 100', 'Redis hit, 100 at a time'],
    ['redis, tags', 'Redis hit, five tags'],
    ['redis, batch', 'Redis hit, in a batch of 1,000 ids'],
  ]) {
    const workers = LIBRARIES.map((library) => [library, workload, at]);
    const times = await middleSet(() => interleave('redis-worker.mjs', workers));
    rows.push([label, ...times.map(readable), (times[0] / times[1]).toFixed(2)]);
  }
  const runs = [];
  for (const library of LIBRARIES)
    runs.push((await withWorkers(4, [library, 'stampede', port], (ask) => ask())).reduce((a, b) => a + b));
  rows.push(['Runs for one cold key: 4 processes, 250 callers each', ...runs, '']);
  return table(['Workload', ...LIBRARIES, 'Ours over theirs'], rows);
}

/** The time that Redis says its scripts took, for each hit. */
const scriptTime = (server, workload, dist) =>
  withWorkers(1, ['memokit', workload, server.port, dist], async (ask) => {
    const rounds = [];
    for (let i = 0; i < 15; i++) {
      await server.command('CONFIG', 'RESETSTAT');
      await ask();
      rounds.push(
        Number(/evalsha:calls=\d+,usec=(\d+)/.exec(await server.command('INFO', 'commandstats'))[1]),
      );
    }
    return median(rounds);
  });

/** From the end of the holder's run until the other process has the value. */
const waitingTime = (server, dist) =>
  withWorkers(2, ['memokit', 'waiting', server.port, dist], async (ask) => {
    const delays = [];
    for (let id = 0; id < 31; id++) delays.push(Math.max(...(await ask(2 * id))));
    return median(delays);
  });

async function besideFormat1(server) {
  const rows = [];
  for (const [label, measure] of [
    ['Redis CPU for a hit', (dist) => scriptTime(server, 'redis', dist)],
    ['The same with five tags', (dist) => scriptTime(server, 'redis, tags', dist)],
    ['The same, 100 at a time', (dist) => scriptTime(server, 'redis, 100', dist)],
    ["A waiter's delay after another process's run", (dist) => waitingTime(server, dist)],
  ]) {
    const times = [];
    for (const dist of ['../dist', buildRelease()]) {
      await server.command('FLUSHALL');
      times.push(await measure(dist));
    }
    rows.push([label, ...times.map(readable), (times[0] / times[1]).toFixed(2)]);
  }
  return table(['Cost', 'memokit', 'memokit 0.1', 'Ratio'], rows);
}

export async function redis() {
  const server = await RedisServer.start();
  const network = worker('network.mjs', []);
  try {
    const beside = await besideBentocache(server.port, await network.ask(server.port));
    return { text: `${beside}\n\n${await besideFormat1(server)}` };
  } finally {
    network.stop();
    await server.stop();
  }
}

import { RedisServer } from '../__tests__/support/redis-server.cjs';
import { buildRelease } from '../scripts/build-release.cjs';
import { interleave, inTurns, middleSet, readable, table, worker } from './harness.mjs';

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
    ['redis, one key', 'Redis hit, 100 at a time for one key'],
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

/** The median of `measure` for this build and for 0.1. Each has keys of its own. */
function besideRelease(server, { workload, processes, rounds, measure }) {
  const argsFor = (dist, prefix) => ['memokit', workload, server.port, dist, prefix];
  return withWorkers(processes, argsFor('../dist', 'current'), (askCurrent) =>
    withWorkers(processes, argsFor(buildRelease(), 'release'), (askRelease) =>
      inTurns([askCurrent, askRelease], rounds, measure),
    ),
  );
}

async function besideFormat1(server) {
  /** The time that Redis says its scripts took, for each hit. */
  const scriptTime = {
    processes: 1,
    rounds: 15,
    async measure(ask) {
      await server.command('CONFIG', 'RESETSTAT');
      await ask();
      return Number(/evalsha:calls=\d+,usec=(\d+)/.exec(await server.command('INFO', 'commandstats'))[1]);
    },
  };
  /** From the end of the holder's run until the other process has the value. */
  const delay = {
    processes: 2,
    rounds: 31,
    measure: async (ask, round) => Math.max(...(await ask(2 * round))),
  };
  const rows = [];
  for (const [label, workload, method] of [
    ['Redis CPU for a hit', 'redis', scriptTime],
    ['The same with five tags', 'redis, tags', scriptTime],
    ['The same, 100 at a time', 'redis, 100', scriptTime],
    ["A waiter's delay after another process's run", 'waiting', delay],
  ]) {
    await server.command('FLUSHALL');
    const times = await besideRelease(server, { workload, ...method });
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

import { RedisServer } from '../__tests__/support/redis-server.cjs';
import { interleave, table, verdict, worker } from './harness.mjs';

const LIBRARIES = ['memokit', 'bentocache'];

/** What `count` fresh workers answer when they are asked all at once. */
async function askAll(count, args, message) {
  const workers = [];
  try {
    while (workers.length < count) {
      workers.push(worker('redis-worker.mjs', args));
      await workers.at(-1).next();
    }
    return await Promise.all(workers.map((each) => each.ask(message)));
  } finally {
    for (const each of workers) each.stop();
  }
}

export async function redis() {
  const server = await RedisServer.start();
  try {
    const rows = [];
    for (const [workload, label, target] of [
      ['memory', 'Memory hit', 0.2],
      ['redis', 'Redis hit', 1],
      ['redis, tags', 'Redis hit, five tags', 1],
    ]) {
      const argumentLists = LIBRARIES.map((library) => [library, workload, server.port]);
      const times = await interleave('redis-worker.mjs', argumentLists);
      const cells = [];
      for (const [i, args] of argumentLists.entries()) {
        const [commands] = await askAll(1, args, 'commands');
        cells.push(`${(times[i] / 1000).toFixed(2)} µs, ${commands.toFixed(1)} commands`);
      }
      const ratio = Number((times[0] / times[1]).toFixed(2));
      rows.push([label, ...cells, ratio.toFixed(2), verdict(ratio, target)]);
    }
    const runs = [];
    for (const library of LIBRARIES)
      runs.push((await askAll(4, [library, 'stampede', server.port])).reduce((a, b) => a + b));
    rows.push(['Runs for one cold key: 4 processes, 250 callers each', ...runs, '', verdict(runs[0], 1)]);
    return { text: table(['Workload', ...LIBRARIES, 'Ours over theirs', 'Target'], rows) };
  } finally {
    await server.stop();
  }
}

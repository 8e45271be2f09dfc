import { fork, spawnSync } from 'node:child_process';
import { findNode } from '../scripts/node-versions.mjs';
import { seeded } from './random.mjs';

export const percentile = (numbers, share) =>
  numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length * share)];

export const median = (numbers) => percentile(numbers, 0.5);

export const shuffled = (items, random) =>
  items
    .map((item) => [random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

/** What V8 inlines, and where the heap lies, differs from process to process by more than from round to round. */
const SETS_OF_PROCESSES = 3;

/** Calls `measure` once for each set of processes, and returns all that it gave. */
export async function inEachSet(measure) {
  const sets = [];
  while (sets.length < SETS_OF_PROCESSES) sets.push(await measure());
  return sets;
}

/** For a `measure` that gives two times. Returns those of the set in which their ratio is the median. */
export async function middleSet(measure) {
  const sets = await inEachSet(measure);
  return sets.sort(([a, b], [c, d]) => a / b - c / d)[sets.length >> 1];
}

let execPath = process.execPath;

/** Calls `measure` with its workers on this Node, and again on Node 24, whose async context costs less. */
export async function onEachNode(measure) {
  const node24 = findNode(24);
  const results = { [`Node ${parseInt(process.versions.node)}`]: await measure() };
  try {
    execPath = node24;
    results['Node 24'] ??= await measure();
  } finally {
    execPath = process.execPath;
  }
  return results;
}

/** A benchmark file in a process of its own. `next` resolves to its next message; `ask` sends one first. */
export function worker(file, args, flags = []) {
  const child = fork(new URL(file, import.meta.url), args.map(String), {
    execPath,
    execArgv: ['--expose-gc', '--max-old-space-size=8192', ...flags],
  });
  const next = () =>
    new Promise((resolve, reject) => {
      const died = (code) => reject(new Error(`${file} ${args.join(' ')} exited with ${code}`));
      child.once('close', died).once('message', (message) => {
        child.off('close', died);
        resolve(message);
      });
    });
  return {
    next,
    /** Cores of a shared machine differ in speed, so rivals take turns on one, where `taskset` exists. */
    pin: () => spawnSync('taskset', ['-pc', '0', `${child.pid}`]),
    ask(message = 'round') {
      child.send(message);
      return next();
    },
    stop: () => child.connected && child.disconnect(),
  };
}

/** The one message of a worker that needs no rounds. */
export async function once(file, ...args) {
  const child = worker(file, args);
  try {
    return await child.next();
  } finally {
    child.stop();
  }
}

/** The median of `measure` for each rival, with rounds interleaved so that the machine's moods hit all alike. */
export async function inTurns(rivals, rounds, measure) {
  const times = rivals.map(() => []);
  const random = seeded(1);
  for (let round = 0; round < rounds; round++) {
    // A worker's collector goes on after its round, and slows the next worker, so the order changes.
    for (const i of shuffled([...rivals.keys()], random)) times[i].push(await measure(rivals[i], round));
  }
  return times.map(median);
}

/** The median round of each worker. */
export async function interleave(file, argumentLists, rounds = 21) {
  const workers = [];
  try {
    for (const args of argumentLists) {
      workers.push(worker(file, args));
      await workers.at(-1).next();
      workers.at(-1).pin();
    }
    return await inTurns(workers, rounds, (each) => each.ask());
  } finally {
    for (const each of workers) each.stop();
  }
}

/** In a worker: answers each request with the nanoseconds that one of `operations` took in a round. */
export async function serveRounds(round, operations) {
  for (let i = 0; i < 4; i++) await round();
  process.on('message', async () => {
    const start = performance.now();
    await round();
    process.send(((performance.now() - start) * 1e6) / operations);
  });
  process.on('disconnect', () => process.exit());
  process.send('ready');
}

export function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function readable(ns) {
  const [unit, scale] = ns < 1e3 ? ['ns', 1] : ns < 1e6 ? ['µs', 1e3] : ['ms', 1e6];
  return `${Number((ns / scale).toPrecision(3))} ${unit}`;
}

import { execFileSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { median, table } from './harness.mjs';

async function kilobytes(names, external) {
  const { outputFiles } = await build({
    stdin: { contents: `export ${names} from 'memokit'`, resolveDir: `${import.meta.dirname}/..` },
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    external,
    write: false,
  });
  return Number((gzipSync(outputFiles[0].contents, { level: 9 }).length / 1000).toFixed(1));
}

/** Each is timed inside a new process, in a module of its own kind. */
function loadTimes() {
  const loads = [
    ['module', "await import('memokit')"],
    ['commonjs', "require('memokit')"],
  ];
  const time = ([type, load]) => {
    const script = `const start = performance.now(); ${load}; console.log(performance.now() - start);`;
    return Number(
      execFileSync(process.execPath, [`--input-type=${type}`, '-e', script], {
        cwd: `${import.meta.dirname}/..`,
      }),
    );
  };
  const rounds = Array.from({ length: 31 }, () => loads.map(time));
  return loads.map((_, i) => median(rounds.map((round) => round[i])));
}

export async function size() {
  const rows = [];
  for (const [label, names] of [
    ['`Memoize` and `Dedupe`', '{ Memoize, Dedupe }'],
    ['Those and `Batch`', '{ Memoize, Dedupe, Batch }'],
    ['All of `memokit`', '*'],
  ]) {
    const alone = await kilobytes(names, ['reflect-metadata']);
    rows.push([label, alone, await kilobytes(names, [])]);
  }
  const [imported, required] = loadTimes();
  const loading = `\`import\` over \`require\`: **${(imported / required).toFixed(2)}** (${imported.toFixed(1)} ms over ${required.toFixed(1)} ms)`;
  return {
    text: `${table(['Browser bundle, minified and gzipped', 'kB', 'With reflect-metadata'], rows)}\n\n${loading}`,
  };
}

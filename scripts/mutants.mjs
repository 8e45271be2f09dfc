// Shows that the tests have teeth: with any one guard removed, or any one layer out of its order, one must fail.
// npm run test:mutants -- [PATTERN] tries only the guards whose names match.
import { execFile } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { buildRelease, RELEASES } from './build-release.cjs';
import { GUARDS } from './guards.mjs';

/** The guard's text as a pattern, so that a line break in the source does not hide it. */
const patternOf = (text) => new RegExp(text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&').replace(/ /g, '\\s+'));

function mutated(file, guard, replacement) {
  const source = readFileSync(`src/${file}`, 'utf8');
  const { outer, inner } = guard;
  const changes = outer
    ? [
        [` ${outer},`, ''],
        [` ${inner},`, ` ${inner}, ${outer},`],
      ]
    : [[guard, replacement]];
  // The names of layers stand in the imports and comments of their list too.
  return changes.reduce(
    (text, [from, to]) => {
      if (!patternOf(from).test(text))
        throw new Error(`src/${file} no longer holds ${from}. Update scripts/guards.mjs.`);
      return text.replace(patternOf(from), to);
    },
    outer
      ? source.replace(/^ *\/\/.*/gm, '').replace(/^import .*/gm, (line) => line.replaceAll(',', ' ,'))
      : source,
  );
}

/** What a test says of the source with one change; undefined if it passes. */
async function complaint(copy, test, file, guard, replacement) {
  rmSync(copy, { recursive: true, force: true });
  cpSync('src', copy, { recursive: true });
  if (file) writeFileSync(`${copy}/${file}`, mutated(file, guard, replacement));
  const [path, title] = test.split(': ');
  const project = path.startsWith('redis/') ? 'redis' : 'standard';
  const args = ['node_modules/jest/bin/jest.js', '--selectProjects', project, '-t', title, '--', path];
  const env = { ...process.env, MEMOKIT_SRC: copy, SCHEDULES: file ? '20000' : '2000' };
  const failure = await new Promise((done) =>
    execFile(process.execPath, args, { env }, (error, _, stderr) => done(error && stderr)),
  );
  if (!failure) return undefined;
  if (!/^Tests: +\d+ failed/m.test(failure)) throw new Error(`The test did not run:\n${failure}`);
  return /\+ +"(an? .*)"/.exec(failure)?.[1] ?? /● (.*)/.exec(failure)[1];
}

const waiting = Object.entries(GUARDS)
  .flatMap(([test, guards]) => guards.map(([name, ...change]) => ({ name, test, change })))
  .filter(({ name }) => new RegExp(process.argv[2] ?? '').test(name));

for (const { change } of waiting) mutated(...change);
const tests = [...new Set(waiting.map(({ test }) => test))];
// Tests in both lanes use the releases, and would otherwise build them into one folder at once.
if (tests.some((test) => test.startsWith('redis/'))) for (const release of RELEASES) buildRelease(release);

await Promise.all(
  [0, 1].map(async (lane) => {
    const copy = resolve(`.build/mutant-${lane}`);
    for (let test; (test = tests.shift());)
      if (await complaint(copy, test)) throw new Error(`${test} fails on the unchanged source.`);
    while (waiting.length) {
      const { name, test, change } = waiting.shift();
      const found = await complaint(copy, test, ...change);
      console.log(`${found ? 'caught  ' : 'SURVIVED'} ${name}${found ? `: ${found}` : ''}`);
      if (!found) process.exitCode = 1;
    }
  }),
);

// Shows that the model test has teeth: with any one race guard removed, it must fail.
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

const GUARDS = [
  [
    'only an owner stores its result',
    'flight/run.ts',
    '!this.isCurrent() || this.validThrough',
    'this.validThrough',
  ],
  ['an invalidated result tag voids the result', 'flight/run.ts', ' || this.validThrough !== Infinity', ''],
  ['a run dies with its tags', 'flight/run.ts', 'this.owner && allLive(this.tags)', 'this.owner'],
  [
    'a run removes only the key it owns',
    'flight/run.ts',
    'if (!this.owner) return;',
    'if (!this.cache || !this.cache.runs?.get(this.key) && !this.owner) return;',
  ],
  ['a new run displaces the old', 'flight/run.ts', 'runs.get(this.key)?.disown();', ''],
  ['a timeout frees the key at once', 'flight/run.ts', /this\.disown\(\);(?=\s+expire)/, ''],
  ['an abandoned run frees its key', 'flight/run.ts', /this\.end\(\);(?=\s+this\.controller)/, ''],
  ['a run is abandoned only by its last caller', 'flight/promise.ts', '--run.waiting === 0', 'true'],
  ['a late joiner asks again', 'flight/promise.ts', 'joinedAt > run.validThrough', 'false'],
  ['delete detaches the run', 'flight/loading-cache.ts', 'this.runs?.get(key)?.disown();', ''],
  [
    'delete reaches a run on the stack',
    'flight/loading-cache.ts',
    'run.cache === this && sameKey(run.key, key)',
    'false',
  ],
  [
    'clear detaches the runs',
    'flight/loading-cache.ts',
    'this.runs?.items().forEach((run) => run.disown());',
    '',
  ],
  [
    'clear reaches runs on the stack',
    'flight/loading-cache.ts',
    'if (run.cache === this) run.disown();',
    ';',
  ],
  ['an invalidated run is not joined', 'registry/call.ts', '!run?.isCurrent()', '!run'],
  ['an entry dies with its tags', 'cache/cache.ts', 'life === undefined || allLive(life.tags)', 'true'],
  ['so does one with a ttl, stale or fresh', 'cache/entry.ts', ' && allLive(life.tags)', ''],
];

const copy = resolve('.build/mutant');

/** What the model test says of the source with one change; undefined if it passes. */
function complaint(file, guard, replacement) {
  rmSync(copy, { recursive: true, force: true });
  cpSync('src', copy, { recursive: true });
  const source = readFileSync(`src/${file}`, 'utf8');
  const changed = source.replace(guard, replacement);
  if (guard && changed === source)
    throw new Error(`src/${file} no longer holds ${guard}. Update scripts/mutants.mjs.`);
  writeFileSync(`${copy}/${file}`, changed);
  const args = ['node_modules/jest/bin/jest.js', '--selectProjects', 'standard', '--', 'flight/model'];
  const { status, stderr } = spawnSync(process.execPath, args, {
    encoding: 'utf8',
    env: { ...process.env, MEMOKIT_SRC: copy },
  });
  if (status === 0) return undefined;
  if (!stderr.includes('Property failed')) throw new Error(`The test did not run:\n${stderr}`);
  return /\+ +"(an? .*)"/.exec(stderr)?.[1] ?? 'an error was thrown';
}

if (complaint('index.ts', '', '')) throw new Error('The model test fails on the unchanged source.');
for (const [name, ...change] of GUARDS) {
  const found = complaint(...change);
  console.log(`${found ? 'caught  ' : 'SURVIVED'} ${name}${found ? `: ${found}` : ''}`);
  if (!found) process.exitCode = 1;
}

// Builds dist/, unless it was built from these very sources.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rollup } from 'rollup';

const STAMP = '.build/dist.sha256';
const sources = readdirSync('src', { recursive: true }).filter((file) => file.endsWith('.ts'));
const hash = createHash('sha256');
for (const file of [
  ...sources.sort().map((name) => join('src', name)),
  'rollup.config.mjs',
  'scripts/shorten.mjs',
  'scripts/short-names.mjs',
  'tsconfig.json',
  'package-lock.json',
]) {
  hash.update(file).update(readFileSync(file));
}
const digest = hash.digest('hex');

if (!existsSync('dist') || !existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== digest) {
  rmSync(STAMP, { force: true });
  rmSync('dist', { recursive: true, force: true });
  const { default: builds } = await import('../rollup.config.mjs');
  for (const build of builds) {
    const bundle = await rollup(build);
    for (const output of build.output) await bundle.write(output);
    await bundle.close();
  }
  mkdirSync('.build', { recursive: true });
  writeFileSync(STAMP, digest);
}

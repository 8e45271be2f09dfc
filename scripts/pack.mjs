import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';

/** Builds and packs the package, and returns the tarball's path. */
export function pack() {
  mkdirSync('.build', { recursive: true });
  const output = execFileSync('npm', ['pack', '--silent', '--pack-destination', '.build'], {
    encoding: 'utf8',
  });
  return resolve('.build', output.trim().split('\n').at(-1));
}

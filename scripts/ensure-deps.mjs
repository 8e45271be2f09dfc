// Installs the dependencies of a folder (default: the root) if they are missing or older than its lockfile.
import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';

const folder = join(import.meta.dirname, '..', process.argv[2] ?? '');
const changedAt = (file) => statSync(join(folder, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (changedAt('node_modules/.package-lock.json') + 5000 < changedAt('package-lock.json')) {
  console.error(`Installing dependencies in ${folder}`);
  execFileSync('npm', ['ci', '--include=dev'], {
    cwd: folder,
    stdio: ['ignore', 2, 2],
    shell: process.platform === 'win32',
  });
}

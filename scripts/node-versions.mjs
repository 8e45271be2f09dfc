// The versions of Node that the toolchain tests and the benchmarks run on.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** The path of a major version of Node: the one that `MEMOKIT_NODE_<major>` names, this one, or conda-forge's. */
export function findNode(major) {
  const setting = `MEMOKIT_NODE_${major}`;
  if (!process.env[setting] && parseInt(process.versions.node) === Number(major)) return process.execPath;
  const path = process.env[setting] || installNode(major, setting);
  const version = execFileSync(path, ['--version'], { encoding: 'utf8' }).trim();
  if (!version.startsWith(`v${major}.`))
    throw new Error(`${path} is Node ${version}. Set ${setting} to the full path of Node ${major}.`);
  return path;
}

function installNode(major, setting) {
  const prefix = join(import.meta.dirname, '../node_modules/.cache', `node-${major}`);
  const path = join(prefix, 'bin/node');
  if (existsSync(path)) return path;
  console.error(`Installing Node ${major} in ${prefix}`);
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  try {
    execFileSync(
      'micromamba',
      ['create', '--yes', '--quiet', '--prefix', prefix, ...channel, `nodejs=${major}`],
      {
        stdio: ['ignore', 2, 2],
      },
    );
  } catch (cause) {
    throw new Error(
      `Could not install Node ${major} with micromamba. Install micromamba, or set ${setting} to the full path of Node ${major}.`,
      { cause },
    );
  }
  return path;
}

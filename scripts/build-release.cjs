// Builds a release from git, for the checks and benchmarks that run it beside today's code.
const { execFileSync } = require('node:child_process');
const { cpSync, existsSync, mkdirSync } = require('node:fs');
const { join } = require('node:path');

const COMMITS = { 0.1: '6c1dc3d', 0.2: 'c56aa46' };

/** Returns its dist folder. */
function buildRelease(version = '0.1') {
  const commit = COMMITS[version];
  const root = join(__dirname, '..');
  const cwd = join(root, '.build', `release-${commit}`);
  if (!existsSync(join(cwd, '.build/dist.sha256'))) {
    mkdirSync(join(cwd, 'node_modules/devalue'), { recursive: true });
    const archive = execFileSync(
      'git',
      ['archive', commit, 'src', 'scripts', 'rollup.config.mjs', 'tsconfig.json', 'package-lock.json'],
      { cwd: root, maxBuffer: 2 ** 26 },
    );
    execFileSync('tar', ['-x'], { cwd, input: archive });
    cpSync(join(root, 'node_modules/devalue'), join(cwd, 'node_modules/devalue'), { recursive: true });
    execFileSync(process.execPath, ['scripts/build.mjs'], { cwd, stdio: 'inherit' });
  }
  return join(cwd, 'dist');
}

const RELEASES = Object.keys(COMMITS);

module.exports = { buildRelease, RELEASES };

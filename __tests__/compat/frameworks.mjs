// The consumer through Vite and Next.js, which both need `experimentalDecorators`, and what happens without it.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { freePort } from '../support/redis-server.cjs';

const VITE = join(import.meta.dirname, 'node_modules/vite/bin/vite.js');
const NEXT = join(import.meta.dirname, 'node_modules/next/dist/bin/next');
// With CI set, Next.js installs nothing by itself.
const env = { ...process.env, CI: '1', NEXT_TELEMETRY_DISABLED: '1' };

function project(name, experimentalDecorators, files) {
  const cwd = join(import.meta.dirname, '.build', `${name}-${experimentalDecorators}`);
  rmSync(cwd, { recursive: true, force: true });
  const all = {
    'package.json': '{ "private": true }',
    'tsconfig.json': JSON.stringify({ compilerOptions: { target: 'ES2022', experimentalDecorators } }),
    'consumer.ts': readFileSync(join(import.meta.dirname, 'consumer.ts')),
    ...files,
  };
  for (const [path, text] of Object.entries(all)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), text);
  }
  const node = (...args) => {
    const { stdout, stderr } = spawnSync(process.execPath, args, {
      cwd,
      env,
      encoding: 'utf8',
      timeout: 300_000,
    });
    return stdout + stderr;
  };
  return { cwd, node };
}

for (const [isSet, expected] of [
  [true, /consumer ok/],
  [false, /@Memoize[^]*SyntaxError/],
]) {
  const { node } = project('vite', isSet, {
    'main.ts': "import { main } from './consumer'; main().then(console.log);",
  });
  const built = node(VITE, 'build', '--ssr', 'main.ts', '--outDir', 'out');
  assert.match(node('out/main.mjs'), expected, built);
}
console.log('Vite');

const DYNAMIC = "export const dynamic = 'force-dynamic';";
const NEXT_APP = {
  'next.config.mjs': `export default {
    typescript: { ignoreBuildErrors: true },
    experimental: { turbopackMinify: false },
    turbopack: { root: ${JSON.stringify(import.meta.dirname)} },
  };`,
  'users.ts': `import { Memoize, registerClass } from 'memokit';
    class User { name = 'Ada'; }
    registerClass(User);
    class Users {
      @Memoize({ tags: ['users'] }) find() { return 'run' + (globalThis.runs = (globalThis.runs ?? 0) + 1); }
    }
    export const users = new Users();`,
  'app/layout.tsx': 'export default ({ children }) => <html><body>{children}</body></html>;',
  'app/page.tsx': `import { users } from '../users'; ${DYNAMIC} export default () => <p>{users.find()}</p>;`,
  'app/api/route.ts': `import { invalidateTags } from 'memokit'; import { users } from '../../users'; ${DYNAMIC}
    export const GET = () => new Response(users.find());
    export const POST = () => (invalidateTags('users'), new Response());`,
  'app/consumer/route.ts': `import { main } from '../../consumer'; ${DYNAMIC} export const GET = async () => new Response(await main());`,
};

assert.match(project('next', false, NEXT_APP).node(NEXT, 'build'), /Set "experimentalDecorators": true/);

const { cwd, node } = project('next', true, NEXT_APP);
assert.match(node(NEXT, 'build'), /Route \(app\)/);
const port = await freePort();
const server = spawn(process.execPath, [NEXT, 'start', '-H', '127.0.0.1', '-p', port], {
  cwd,
  env,
  stdio: ['ignore', 'pipe', 'inherit'],
});
try {
  await new Promise((resolve, reject) => {
    server.stdout.on('data', (text) => /Ready/.test(text) && resolve());
    server.once('exit', () => reject(new Error('Next.js did not start.')));
  });
  const ask = async (path, method) => (await fetch(`http://127.0.0.1:${port}${path}`, { method })).text();
  const runOf = async (path) => /run(\d+)/.exec(await ask(path))[1];
  const readBoth = async () => [await runOf('/'), await runOf('/api')];
  // A page and a route handler each have a copy of the module, and so an instance. A tag reaches both.
  const runs = [await readBoth(), await readBoth(), await ask('/api', 'POST').then(readBoth)];
  assert.equal(runs.join(' '), '1,2 1,2 3,4');
  assert.equal(await ask('/consumer'), 'consumer ok');
} finally {
  if (server.kill()) await once(server, 'exit');
}
console.log('Next.js');

// npm run test:orm -- [NAME]: memokit with real ORMs and value libraries, on a PostgreSQL and a Redis that this starts.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, rmSync } from 'node:fs';
import { PostgresServer } from '../support/postgres-server.cjs';
import { RedisServer } from '../support/redis-server.cjs';
import { installBuilt } from '../../scripts/install-built.mjs';

const postgres = await PostgresServer.start();
const redis = await RedisServer.start();
try {
  installBuilt('__tests__/orm');
  installBuilt('examples/nestjs');
  rmSync('__tests__/orm/.build', { recursive: true, force: true });
  execFileSync(
    process.execPath,
    ['node_modules/prisma/build/index.js', 'generate', '--schema', 'tests/schema.prisma'],
    {
      cwd: '__tests__/orm',
      // Prisma would otherwise ask its own servers for a newer version.
      env: { ...process.env, CHECKPOINT_DISABLE: '1' },
      stdio: ['ignore', 'ignore', 'inherit'],
    },
  );
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', '__tests__/orm'], {
    stdio: 'inherit',
  });
  const files = readdirSync('__tests__/orm/.build').filter(
    (name) => name.endsWith('.test.js') && name.includes(process.argv[2] ?? ''),
  );
  const args = [
    '--test',
    '--test-reporter=spec',
    '--test-concurrency=1',
    '--test-timeout=60000',
    '--test-force-exit',
    ...files,
  ];
  const env = { ...process.env, DATABASE_URL: postgres.url, REDIS_PORT: redis.port };
  [process.exitCode] = await once(
    spawn(process.execPath, args, { cwd: '__tests__/orm/.build', env, stdio: 'inherit' }),
    'exit',
  );
} finally {
  await Promise.all([postgres.stop(), redis.stop()]);
}

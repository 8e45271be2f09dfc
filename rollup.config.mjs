import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import typescript from '@rollup/plugin-typescript';
import { dts } from 'rollup-plugin-dts';
import { shorten } from './scripts/shorten.mjs';

const input = {
  index: 'src/index.ts',
  request: 'src/integrations/request.ts',
  nestjs: 'src/integrations/nestjs/index.ts',
  redis: 'src/integrations/redis/index.ts',
  otel: 'src/integrations/otel.ts',
};

const typesOnly = { strict: 'src/integrations/strict.ts' };

// devalue is not here. It is ESM-only, and bundled so that the CommonJS build loads in a CommonJS jest.
const external = [/^node:/, 'reflect-metadata', /^@nestjs\//, '@opentelemetry/api', 'rxjs'];

const PEERS = { nestjs: ['@nestjs/common', '@nestjs/core', 'rxjs'], otel: ['@opentelemetry/api'] };

function banner({ name }) {
  return name === 'redis'
    ? `/*! Includes devalue.\n${readFileSync('node_modules/devalue/LICENSE', 'utf8')}*/`
    : '';
}

/** An ES module's imports fail before any of its code runs, so there the message is Node's own. */
function peerCheck({ name }) {
  const peers = PEERS[name];
  if (!peers) return '';
  return `try { ${peers.map((peer) => `require('${peer}');`).join(' ')} } catch (error) {
  if (error.code === 'MODULE_NOT_FOUND') error.message = 'memokit/${name} needs its peers: npm install ${peers.join(' ')}\\n' + error.message;
  throw error;
}`;
}

const output = (format, extension) => ({
  dir: 'dist',
  format,
  entryFileNames: `[name].${extension}`,
  chunkFileNames: `chunks/[name].${extension}`,
  minifyInternalExports: false,
});

/** Each further file of an ES module is a further round of reading and linking, so the shared code is one chunk. */
const manualChunks = (id) =>
  /^src.(?!integrations|decorators|batch|index)/.test(relative('.', id)) ? 'core' : undefined;

export default [
  {
    input: { ...input, ...typesOnly },
    external,
    onwarn: (warning, warn) => warning.code === 'EMPTY_BUNDLE' || warn(warning),
    plugins: [
      nodeResolve(),
      typescript({ noEmit: false, noEmitOnError: true, outDir: 'dist', rootDir: 'src' }),
    ],
    output: [
      { ...output('es', 'mjs'), banner, manualChunks },
      { ...output('cjs', 'js'), banner, manualChunks, intro: peerCheck },
    ],
  },
  { input, external, plugins: [dts()], output: [output('es', 'd.mts'), output('es', 'd.ts')] },
  // Apart, or the types that they share would move to a chunk, where a user's declarations could not name them.
  {
    input: typesOnly,
    external,
    plugins: [dts()],
    // Only a module may declare globals, and this one has no export of its own.
    output: ['d.mts', 'd.ts'].map((extension) => ({ ...output('es', extension), footer: 'export {};' })),
  },
  // Every entry point has a browser build, since all that are in one bundle must share the core.
  {
    input: Object.fromEntries(Object.keys(input).map((name) => [name, `dist/${name}.mjs`])),
    external,
    plugins: [shorten()],
    output: [{ ...output('es', 'mjs'), dir: 'dist/browser' }],
  },
];

import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import babel from '@babel/core';
import swc from '@swc/core';
import esbuild from 'esbuild';

const source = readFileSync(new URL('consumer.ts', import.meta.url), 'utf8');

/** By path, since the three versions compete for `.bin/tsc`. */
export function tsc(name, folder, files, compilerOptions) {
  mkdirSync(folder, { recursive: true });
  const defaults = { target: 'ES2022', lib: ['ES2022', 'DOM'], types: [], strict: true };
  writeFileSync(
    `${folder}/tsconfig.json`,
    JSON.stringify({ files, compilerOptions: { ...defaults, ...compilerOptions } }),
  );
  execFileSync(process.execPath, [`${import.meta.dirname}/node_modules/${name}/bin/tsc`, '-p', folder], {
    stdio: 'inherit',
  });
}

const typescript =
  (name, target) =>
  (legacy, extension = 'mts') => {
    const folder = `${import.meta.dirname}/.build/${name}-${target}-${legacy}-${extension}`;
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${folder}/consumer.${extension}`, source);
    tsc(name, folder, [`consumer.${extension}`], {
      target,
      module: 'node16',
      experimentalDecorators: legacy,
      emitDecoratorMetadata: legacy,
    });
    return readFileSync(`${folder}/consumer.${extension.replace('t', 'j')}`, 'utf8');
  };

/** Each returns consumer.ts as an ES module. Some aim at ES2020, which turns `#private` fields into WeakMaps. */
export const compilers = {
  'typescript-5.0': typescript('typescript50', 'ES2020'),
  'typescript-6': typescript('typescript6', 'ES2022'),
  'typescript-7': typescript('typescript7', 'ES2022'),
  esbuild: (legacy) =>
    esbuild.transformSync(source, {
      loader: 'ts',
      target: 'es2020',
      tsconfigRaw: { compilerOptions: { experimentalDecorators: legacy } },
    }).code,
  swc: (legacy) =>
    swc.transformSync(source, {
      jsc: {
        target: 'es2020',
        parser: { syntax: 'typescript', decorators: true },
        transform: legacy ? { legacyDecorator: true } : { decoratorVersion: '2023-11' },
      },
    }).code,
  babel: (legacy) =>
    babel.transformSync(source, {
      cwd: import.meta.dirname,
      filename: 'consumer.ts',
      presets: ['@babel/preset-typescript'],
      plugins: [
        ['@babel/plugin-proposal-decorators', { version: legacy ? 'legacy' : '2023-11' }],
        ...(legacy ? ['@babel/plugin-transform-class-properties'] : []),
      ],
    }).code,
};

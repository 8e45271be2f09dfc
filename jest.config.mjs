import { existsSync, readdirSync } from 'node:fs';
import { runInNewContext } from 'node:vm';

// MEMOKIT_SRC lets scripts/mutants.mjs aim the tests at a changed copy of the source.
const src = process.env.MEMOKIT_SRC ?? '<rootDir>/src';

// A global is slow to look up in jest's sandbox, so each module gets the language's own as parameters.
// Fake timers replace Date and Intl, which must therefore stay globals.
const builtIns = Object.getOwnPropertyNames(runInNewContext('globalThis')).filter(
  (name) => /^[A-Z]/.test(name) && globalThis[name] && !['Date', 'Intl'].includes(name),
);

function project(displayName, folders, legacy = false) {
  const tsconfig = {
    target: 'ES2022',
    module: 'CommonJS',
    isolatedModules: true,
    esModuleInterop: true,
    allowJs: true,
    experimentalDecorators: legacy,
    emitDecoratorMetadata: legacy,
  };
  return {
    displayName,
    roots: folders.map((folder) => `<rootDir>/__tests__/${folder}`),
    testRegex: '\\.test\\.ts$',
    transform: { '\\.ts$|devalue.*\\.js$': ['ts-jest', { tsconfig, diagnostics: false }] },
    transformIgnorePatterns: ['node_modules/(?!devalue)'],
    moduleNameMapper: {
      '^memokit$': `${src}/index.ts`,
      '^memokit/(.*)$': `${src}/integrations/$1`,
    },
    setupFilesAfterEnv: ['<rootDir>/__tests__/support/setup.ts'],
    sandboxInjectedGlobals: builtIns,
    globals: { LEGACY_DECORATORS: legacy },
  };
}

// The folders that mirror src/, and the examples.
const behaviour = [
  ...readdirSync('src').filter((name) => existsSync(`__tests__/${name}`) && name !== 'support'),
  'examples',
];

const browserBuild = {
  '^memokit$': '<rootDir>/.build/browser/index.js',
  '^memokit/(.*)$': '<rootDir>/.build/browser/$1.js',
};

export default {
  testTimeout: 60_000,
  projects: [
    project('standard', behaviour),
    project('legacy', behaviour, true),
    project('once', ['package']),
    project('process', ['process']),
    project('redis', ['redis']),
    { ...project('browser build', behaviour), moduleNameMapper: browserBuild },
    { ...project('browser build with redis', ['redis']), moduleNameMapper: browserBuild },
  ],
};

import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';
import { layers } from './scripts/layers.mjs';

export default [
  { ignores: ['dist/', '**/.build/', '__tests__/orm/tests/generated/'] },
  js.configs.recommended,
  ...ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  {
    files: ['src/**'],
    plugins: { memokit: { rules: { layers } } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'memokit/layers': 'error',
      'no-restricted-globals': [
        'error',
        { name: 'Promise', message: 'An application may have replaced it. Use NativePromise.' },
      ],
    },
  },
  {
    // The core runs in browsers.
    files: ['src/**'],
    ignores: ['src/integrations/**'],
    rules: {
      'no-restricted-imports': ['error', { patterns: ['node:*', 'rxjs'] }],
      'no-eval': 'error',
      'no-new-func': 'error',
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
];

// Compiles against the built declarations, in both dialects.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import ts from 'typescript';

function errorsIn(files, experimentalDecorators) {
  const options = {
    target: 'es2022',
    module: 'node16',
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ['node'],
    experimentalDecorators,
  };
  const program = ts.createProgram(files, ts.convertCompilerOptionsFromJson(options, '.').options);
  const host = {
    getCanonicalFileName: String,
    getCurrentDirectory: () => process.cwd(),
    getNewLine: () => '\n',
  };
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host);
}

/** Each `ts` block of the docs as a module of its own. */
function docSnippets() {
  rmSync('.build/docs', { recursive: true, force: true });
  mkdirSync('.build/docs', { recursive: true });
  return ['README.md', ...readdirSync('docs').map((name) => `docs/${name}`)].flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], i) => {
      const file = `.build/docs/${page.replace(/\W/g, '-')}-${i + 1}.mts`;
      writeFileSync(file, `${code}export {};\n`);
      return file;
    }),
  );
}

describe.each([
  ['standard', false],
  ['legacy', true],
])('%s decorators', (_, legacy) => {
  test('the public types accept what fits and refuse what does not', () => {
    expect(errorsIn([`${__dirname}/fixtures/types.ts`], legacy)).toBe('');
  });

  test("with 'memokit/strict' anywhere in a program, callbacks take their types from the member", () => {
    const files = ['strict.ts', 'strict-import.mts'].map((name) => `${__dirname}/fixtures/${name}`);
    expect(errorsIn(files, legacy)).toBe('');
  });

  test('the code in the docs compiles', () => {
    const snippets = docSnippets();
    expect(snippets.length).toBeGreaterThan(10);
    expect(errorsIn([...snippets, `${__dirname}/fixtures/docs.d.ts`], legacy)).toBe('');
  });
});

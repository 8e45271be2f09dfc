// The rollup plugin of the browser build. An application's bundler may rename no property, and the names of
// memokit's own would be a fourteenth of what it ships, so they are shortened here.
import { readdirSync, readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { minify_sync as minify } from 'terser';
import ts from 'typescript';

/** It is bundled, and so passes through here too. */
const BUNDLED = 'node_modules/devalue/src';
/** The core imports neither of these, and describes their objects with types of its own. */
const DESCRIBED = /\/(async_hooks|rxjs\/.*\/(Observable|Subject|Subscriber|Subscription))\.d\.ts$/;

const isCore = (node) => /^src.(?!integrations)/.test(relative('.', node.getSourceFile().fileName));

const filesIn = (folder, extension) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith(extension))
    .map((file) =>
      ts.createSourceFile(file, readFileSync(`${folder}/${file}`, 'utf8'), ts.ScriptTarget.Latest),
    );

function visit(node, action) {
  action(node);
  ts.forEachChild(node, (child) => visit(child, action));
}

/** The type of the object whose property `node` reads or writes, if it does. */
function typeOfOwner(checker, node) {
  const { parent } = node;
  if (ts.isPropertyAccessExpression(node)) return checker.getTypeAtLocation(node.expression);
  if (ts.isObjectBindingPattern(parent)) return checker.getTypeAtLocation(parent);
  if (!ts.isObjectLiteralExpression(parent)) return undefined;
  return checker.getContextualType(parent) ?? checker.getTypeAtLocation(parent);
}

function isDeclaredInCore(checker, owner, name) {
  const types = (owner.isUnion() ? owner.types : [owner]).map((type) => checker.getApparentType(type));
  const symbols = types.flatMap((type) => checker.getPropertyOfType(type, name) ?? []);
  return symbols.length > 0 && symbols.every(({ declarations }) => declarations?.every(isCore));
}

/** A name is kept if it is ever in a string, in a public type, or on an object that the core does not declare. */
function sortNames() {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  const program = ts.createProgram(fileNames, options);
  const checker = program.getTypeChecker();
  const [own, kept] = [new Set(), new Set()];
  const described = program.getSourceFiles().filter(({ fileName }) => DESCRIBED.test(fileName));
  for (const file of [...filesIn('dist', '.d.ts'), ...filesIn(BUNDLED, '.js'), ...described]) {
    visit(file, (node) => {
      const isLocal = ts.isVariableDeclaration(node) || (ts.isParameter(node) && !node.modifiers);
      if (!isLocal) kept.add((node.propertyName ?? node.name)?.text);
    });
  }
  for (const file of fileNames) {
    visit(program.getSourceFile(file), (node) => {
      if (ts.isStringLiteralLike(node)) kept.add(node.text);
      const name = (node.propertyName ?? node.name)?.text;
      const owner = name && typeOfOwner(checker, node);
      if (owner) (isDeclaredInCore(checker, owner, name) ? own : kept).add(name);
    });
  }
  return { shortened: [...own].filter((name) => !kept.has(name)), kept: [...kept].filter(Boolean) };
}

/** It has to run after the declarations were built. */
export function shorten() {
  const nameCache = {};
  let names;
  return {
    name: 'shorten',
    renderChunk(code) {
      const { shortened, kept } = (names ??= sortNames());
      // Its objects cannot be shared with those of the other builds. See src/support/shared.ts.
      const apart = code.replace(/(?<=const STATE_VERSION = )\d+/, (version) => Number(version) + 1);
      return minify(apart, {
        module: true,
        nameCache,
        // Inlining would enlarge the stack frames that a recursion pays for.
        compress: { passes: 2, inline: false, reduce_funcs: false },
        mangle: {
          properties: { regex: new RegExp(`^(${shortened.join('|')})$`), builtins: true, reserved: kept },
        },
        keep_classnames: true,
        keep_fnames: true,
      }).code;
    },
  };
}

// The rollup plugin of the browser build. It does what an application's bundler may not, since that cannot know
// which names are memokit's own, or that nobody calls its functions with `new`.
import { minify_sync as minify } from 'terser';
import ts from 'typescript';
import { shortNames } from './short-names.mjs';

/** Its objects cannot be shared with those of the other builds. See src/support/shared.ts. */
const withOwnState = (code) => code.replace(/(?<=const STATE_VERSION = )\d+/, (it) => Number(it) + 1);

/** Numbers the pieces of shared state, and lets a bundler drop those that the application does not use. */
function withNumberedState(code, pieces) {
  return code.replace(/\bshared\('([^']+)'/g, (_, piece) => {
    if (!pieces.includes(piece)) pieces.push(piece);
    return `/* @__PURE__ */ shared(${pieces.indexOf(piece)}`;
  });
}

function usesReceiver(node) {
  const isArguments = ts.isIdentifier(node) && node.text === 'arguments';
  if (isArguments || node.kind === ts.SyntaxKind.ThisKeyword) return true;
  const hasItsOwn = (child) => ts.isFunctionLike(child) && !ts.isArrowFunction(child);
  return ts.forEachChild(node, (child) => !hasItsOwn(child) && usesReceiver(child));
}

const fitsArrow = (node) =>
  ts.isFunctionDeclaration(node) && !node.modifiers && !node.asteriskToken && !usesReceiver(node);

/** An arrow is not hoisted. If one were needed before its place, loading the build would throw. */
function withArrows(code) {
  const { statements } = ts.createSourceFile('chunk.js', code, ts.ScriptTarget.Latest, true);
  const asArrow = ({ name, parameters, body }) =>
    `const ${name.text} = (${parameters.map((each) => each.getText())}) => ${body.getText()};`;
  return statements.map((each) => (fitsArrow(each) ? asArrow(each) : each.getFullText())).join('\n');
}

/** It has to run after the declarations were built. */
export function shorten() {
  const pieces = [];
  let names;
  return {
    name: 'shorten',
    renderChunk(code) {
      names ??= shortNames();
      const props = Object.fromEntries([...names].map(([name, short]) => [`$${name}`, short]));
      return minify(withArrows(withNumberedState(withOwnState(code), pieces)), {
        module: true,
        nameCache: { props: { props } },
        // Inlining more would enlarge the stack frames that a recursion pays for.
        compress: { passes: 2, inline: 1, reduce_funcs: false, join_vars: false },
        mangle: { properties: { regex: new RegExp(`^(${[...names.keys()].join('|')})$`), builtins: true } },
        format: { preserve_annotations: true },
        keep_classnames: true,
        keep_fnames: true,
      }).code;
    },
  };
}

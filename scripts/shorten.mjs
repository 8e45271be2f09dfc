// A rollup plugin for the browser build. No bundler may rename a property, and the names of memokit's own are a
// fifteenth of a bundle, so this shortens them.
import { createHash } from 'node:crypto';
import { minify } from 'terser';
import ts from 'typescript';

function visit(node, action) {
  action(node);
  ts.forEachChild(node, (child) => visit(child, action));
}

const isMember = (node) => ts.isTypeElement(node) || ts.isClassElement(node) || ts.isParameterPropertyDeclaration(node, node.parent);

/**
 * The properties that only the core knows. A name stays if it is also in a public type, in an integration, in a
 * string, or on an object that the core does not declare or only describes.
 */
function internalNames(publicTypes) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  const program = ts.createProgram(fileNames, options);
  const checker = program.getTypeChecker();
  const isCore = (node) => /^src\/(?!integrations)/.test(node.getSourceFile().fileName.replace(`${process.cwd()}/`, ''));
  const declared = new Set();
  const kept = new Set();
  for (const text of publicTypes)
    visit(ts.createSourceFile('', text, ts.ScriptTarget.Latest), (node) => ts.isIdentifier(node) && kept.add(node.text));
  const use = (name, type) => {
    const symbols = (type.isUnion() ? type.types : [type]).flatMap((each) => checker.getPropertyOfType(checker.getApparentType(each), name) ?? []);
    const isOwn = symbols.length && symbols.every(({ declarations }) => declarations?.every(isCore));
    (isOwn ? declared : kept).add(name);
  };
  for (const file of fileNames) {
    visit(program.getSourceFile(file), (node) => {
      const name = (node.propertyName ?? node.name)?.text;
      if (ts.isStringLiteralLike(node)) kept.add(node.text);
      else if (!name) return;
      else if (ts.isPropertyAccessExpression(node)) use(name, checker.getTypeAtLocation(node.expression));
      else if (ts.isBindingElement(node) && ts.isObjectBindingPattern(node.parent)) use(name, checker.getTypeAtLocation(node.parent));
      else if (ts.isObjectLiteralExpression(node.parent)) {
        const expected = checker.getContextualType(node.parent);
        use(name, expected ?? checker.getTypeAtLocation(node.parent));
      } else if (isMember(node) && ts.findAncestor(node, (each) => ts.getJSDocTags(each).some(({ tagName }) => tagName.text === 'foreign'))) kept.add(name);
    });
  }
  return [...declared].filter((name) => !kept.has(name));
}
export { internalNames, minify, createHash };

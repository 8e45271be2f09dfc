// The ESLint rule that holds the layers of src/: a folder imports only from those after it here, and
// no file reaches itself through its imports. Imports of types count too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import ts from 'typescript';

const LAYERS = [
  'index.ts',
  'integrations',
  'decorators',
  'control',
  'batch',
  'cluster',
  'layers',
  'member',
  'shortcuts',
  'kernel',
  'storage',
  'context',
  'dependencies',
  'values',
  'keys',
  'observe',
  'support',
];

const SOURCE = resolve(import.meta.dirname, '../src');
const layerOf = (file) => relative(SOURCE, file).split(sep)[0];
const target = (file, path) => (path.startsWith('.') ? resolve(dirname(file), `${path}.ts`) : undefined);

function importsOf(file) {
  if (!existsSync(file)) return [];
  const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'));
  return importedFiles.flatMap(({ fileName }) => target(file, fileName) ?? []);
}

/** Layers rule out a circle across folders, so the search stays in one. */
function reaches(start, goal) {
  const seen = new Set([start]);
  for (const file of seen)
    if (layerOf(file) === layerOf(goal)) importsOf(file).forEach((next) => seen.add(next));
  return seen.has(goal);
}

export const layers = {
  create(context) {
    const from = layerOf(context.filename);
    const check = (node) => {
      const file = node.source && target(context.filename, node.source.value);
      if (!file) return;
      const to = layerOf(file);
      if (!LAYERS.includes(from))
        context.report({ node, message: `Give ${from} a place in scripts/layers.mjs.` });
      else if (LAYERS.indexOf(to) < LAYERS.indexOf(from))
        context.report({ node, message: `${from} is below ${to}, and may not import from it.` });
      else if (reaches(file, context.filename))
        context.report({ node, message: 'This import closes a circle.' });
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};

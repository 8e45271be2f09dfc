// Finds the properties that are memokit's own business, and gives each a short name. It goes by their types.
import { readdirSync, readFileSync } from 'node:fs';
import { relative } from 'node:path';
import ts from 'typescript';

/** These are bundled, and so would get the short names too. */
const BUNDLED = ['node_modules/devalue/src', /(?<!uneval|test)\.js$/];
/** The core imports neither of these, and describes their objects with types of its own. */
const DESCRIBED = /\/(async_hooks|rxjs\/.*\/(Observable|Subject|Subscriber|Subscription))\.d\.ts$/;
/** In the order in which minifiers tend to hand them out to variables, so that the same few serve both. */
const LETTERS = 'etsinroachulfdpmgyvbwkOMTASxEIjRzDBPKNLWFUCVHYGqJQXZ';

const pathOf = (node) => relative('.', node.getSourceFile().fileName);
/** An integration describes its client's objects with types of its own, so there only classes are memokit's. */
const isOurs = (node) =>
  /^src.(?!integrations)/.test(pathOf(node)) ||
  (pathOf(node).startsWith('src') && (ts.isClassElement(node) || ts.isParameter(node)));

const filesIn = (folder, pattern) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => pattern.test(file))
    .map((file) =>
      ts.createSourceFile(file, readFileSync(`${folder}/${file}`, 'utf8'), ts.ScriptTarget.Latest),
    );

function nodesIn(files) {
  const nodes = [...files];
  for (const node of nodes) ts.forEachChild(node, (child) => void nodes.push(child));
  return nodes;
}

const nameOf = (node) => (node.propertyName ?? node.name)?.text;

/** The type of the object whose property `node` reads or writes, if it does. */
function typeOfOwner(checker, node) {
  const { parent } = node;
  if (ts.isPropertyAccessExpression(node)) return checker.getTypeAtLocation(node.expression);
  if (ts.isObjectBindingPattern(parent)) return checker.getTypeAtLocation(parent);
  if (!ts.isObjectLiteralExpression(parent)) return undefined;
  return checker.getContextualType(parent) ?? checker.getTypeAtLocation(parent);
}

const alternativesOf = (type) => (type.isUnion() ? type.types : [type]);

function symbolsOf(checker, owner, name) {
  return alternativesOf(owner).flatMap(
    (type) => checker.getPropertyOfType(checker.getApparentType(type), name) ?? [],
  );
}

/** A string in a type is gone at run time, and the name of a piece of shared state is no property. */
function mayNameProperty(node) {
  const { parent } = node;
  return (
    ts.isStringLiteralLike(node) && !ts.isLiteralTypeNode(parent) && parent.expression?.text !== 'shared'
  );
}

/** Whether `node` may ask an object for a property that it lacks, or add one to an object of any class. */
function mayMeetAnyObject({ expression, parent }, symbols) {
  const isCast = expression && ts.isParenthesizedExpression(expression) && expression.expression.type;
  const isMerged =
    ts.isObjectLiteralExpression(parent) &&
    (parent.properties.some(ts.isSpreadAssignment) || parent.parent.expression?.name?.text === 'assign');
  // A class is an object too, and what is static on it is in no shape.
  const isStatic = symbols.some(
    ({ valueDeclaration: it }) => it && ts.getCombinedModifierFlags(it) & ts.ModifierFlags.Static,
  );
  return isCast || isMerged || isStatic || symbols.some(({ flags }) => flags & ts.SymbolFlags.Optional);
}

/**
 * `own` are the names to shorten, the most used first. Each of `shapes` lists names that one object has together,
 * and a `loose` name may meet any other.
 */
function survey() {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  const program = ts.createProgram(fileNames, options);
  const checker = program.getTypeChecker();
  const described = program.getSourceFiles().filter(({ fileName }) => DESCRIBED.test(fileName));
  const foreign = nodesIn([...filesIn('dist', /\.d\.ts$/), ...filesIn(...BUNDLED), ...described]);
  const isLocal = (node) => ts.isVariableDeclaration(node) || (ts.isParameter(node) && !node.modifiers);
  const kept = new Set(foreign.flatMap((node) => (isLocal(node) ? [] : (nameOf(node) ?? []))));
  const [uses, loose, shapes] = [new Map(), new Set(), []];
  for (const node of nodesIn(fileNames.map((file) => program.getSourceFile(file)))) {
    if (mayNameProperty(node)) kept.add(node.text);
    if (ts.isClassLike(node) || ts.isInterfaceDeclaration(node) || ts.isObjectLiteralExpression(node))
      shapes.push(checker.getPropertiesOfType(checker.getTypeAtLocation(node)).map(({ name }) => name));
    const name = nameOf(node);
    const owner = name && typeOfOwner(checker, node);
    if (!owner) continue;
    const symbols = symbolsOf(checker, owner, name);
    if (!symbols.length || !symbols.every(({ declarations }) => declarations?.every(isOurs))) kept.add(name);
    if (mayMeetAnyObject(node, symbols)) loose.add(name);
    uses.set(name, (uses.get(name) ?? 0) + 1);
  }
  const own = [...uses.keys()].filter((name) => !kept.has(name));
  return { own: own.sort((a, b) => uses.get(b) - uses.get(a)), kept, loose, shapes };
}

/**
 * A name is kept if it is ever in a string, in a public type, or on an object that is not memokit's. The others
 * share a letter where they never meet on one object, as in the Closure Compiler's AmbiguateProperties.
 */
export function shortNames() {
  const { own, kept, loose, shapes } = survey();
  const pairs = [...LETTERS].flatMap((second) => [...LETTERS].map((first) => first + second));
  const free = [...LETTERS, ...pairs].filter((short) => !kept.has(short));
  const shortOf = new Map();
  for (const name of own) {
    const beside = loose.has(name) ? own : [...loose, ...shapes.filter((each) => each.includes(name)).flat()];
    const taken = new Set(beside.map((other) => shortOf.get(other)));
    const short = free.find((each) => !taken.has(each));
    shortOf.set(name, short);
  }
  return shortOf;
}

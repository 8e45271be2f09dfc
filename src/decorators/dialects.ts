// Reads a decorator call in either dialect, standard or `experimentalDecorators`. No other file knows both.
import type { Site } from '../member/definition';
import { classOf, labelOf } from '../member/registry';
import { Meter } from '../observe/meter';
import { badArgument, invalidTarget, type MemokitError } from '../support/errors';
import { isFunction, isObject, lineage, type Method, own, sourceOf } from '../support/values';

// Without this symbol tsc leaves `context.metadata` undefined. Babel, esbuild and swc fall back on the same one.
(Symbol as { metadata: symbol }).metadata ??= Symbol.for('Symbol.metadata');

export type MemberSite = Site & { readonly property: string | symbol };

export interface Decoration {
  readonly wrapper: Method;
  /** Wraps the setter that goes with a getter. */
  readonly wrapSetter?: (setter: Method) => Method;
  /** Hears once which prototype or class declares the member. */
  readonly place: (home: object) => void;
}

type Decorate = (site: MemberSite, options: unknown) => Decoration;

/** One use of a decorator. `decorate` checks that the member, which is of `kind`, can take it. */
interface Use {
  readonly decorator: string;
  decorate(kind: string, site: Omit<MemberSite, 'isGetter'>): Decoration;
}

const FIXES: Record<string, string> = {
  field: 'For an arrow function, write `name = memoize(fn)`.',
  setter: 'Put it on the getter.',
  generator: 'A generator can be read only once: return an array.',
};

function misplaced(decorator: string, label: string, kind: string): MemokitError {
  const fix = FIXES[kind] ?? 'Move it to a method.';
  return invalidTarget(label, `${decorator} expected a method or a getter, got a ${kind}. ${fix}`);
}

export const isGenerator = (method: Method): boolean =>
  /Generator/.test(Reflect.get(method, Symbol.toStringTag));

function legacyKind(descriptor: PropertyDescriptor | undefined): string {
  if (typeof descriptor === 'number') return 'parameter';
  if (descriptor?.get) return 'getter';
  if (descriptor?.set) return 'setter';
  return isFunction(descriptor?.value) ? 'method' : 'field';
}

/** The proposal of 2018 gives a decorator one object. Compilers fall back on it when no dialect is chosen. */
function refuseOlderProposal(decorator: string, element: unknown): void {
  const { kind, key, placement, elements } = Object(element);
  if (typeof kind !== 'string' || !(placement ?? elements)) return;
  const problem = `${decorator} was compiled for the outdated decorators proposal of 2018`;
  const fix = 'Set "experimentalDecorators": true under "compilerOptions" in tsconfig.json';
  throw invalidTarget(key === undefined ? decorator : labelOf(undefined, key), `${problem}. ${fix}.`);
}

function legacy(use: Use, home: object, name: PropertyKey, descriptor?: PropertyDescriptor): unknown {
  const { value, get, set } = descriptor ?? {};
  const property = typeof name === 'symbol' ? name : `${name ?? 'constructor'}`;
  const site = { method: get ?? value, property, label: labelOf(home, property) };
  const { wrapper, wrapSetter, place } = use.decorate(legacyKind(descriptor), site);
  // The class still has the method as it was written, whatever the decorators below have made of it.
  if (get && isFunction(own(home, property))) {
    const ours = use.decorator;
    const problem = `a decorator below ${ours}, such as @autobind, has turned the method into a getter`;
    const effect = `so ${ours} does not see its calls. Put that decorator above ${ours}.`;
    new Meter(site.label).report('MEMOKIT_INVALID_TARGET', `${problem}, ${effect}`);
  }
  place(home);
  const changes = get ? { get: wrapper, set: set && (wrapSetter?.(set) ?? set) } : { value: wrapper };
  // Changed in place, since some decorators that apply others ignore what those return.
  return Object.assign(descriptor!, changes);
}

/** Standard decorators never see their class, so it is looked up from the first instance. */
function findHome(self: object, { name, metadata }: ClassMemberDecoratorContext, wrapper: Method): object {
  const isBuiltIn = (link: object): boolean => !Object.getPrototypeOf(link) || link === Function.prototype;
  const chain = lineage(self).filter((link) => isFunction(classOf(link)) && !isBuiltIn(link));
  const owners = chain.filter((link) => Object.hasOwn(link, name));
  return (
    chain.find((link) => metadata && own(classOf(link), Symbol.metadata) === metadata) ??
    // TypeScript 5.0 and 5.1 have no metadata. A guess too near the base is safe: all instances still find it.
    owners.find((link) => Object.values(Object.getOwnPropertyDescriptor(link, name)!).includes(wrapper)) ??
    owners.at(-1) ??
    chain.at(-1) ??
    self
  );
}

function standard(use: Use, method: Method, context: ClassMemberDecoratorContext): Method {
  const { kind, name: property } = context;
  let placed = false;
  const locateHome = (self: object): void => {
    if (placed) return;
    placed = true;
    const home = context.static ? self : findHome(self, context, wrapper);
    // A class decorator may have put a subclass in the place of the class that has the accessor.
    const holder = lineage(home).find((link) => Object.hasOwn(link, property)) ?? home;
    const setter = Object.getOwnPropertyDescriptor(holder, property)?.set;
    if (setter && wrapSetter) Reflect.defineProperty(holder, property, { set: wrapSetter(setter) });
    place(home);
  };
  const label = labelOf(undefined, property ?? 'class');
  const { wrapper, wrapSetter, place } = use.decorate(kind, { method, property, label, locateHome });
  context.addInitializer(function (this: unknown): void {
    if (!placed) locateHome(this as object);
  });
  return wrapper;
}

function useOf(decorator: string, decorateWith: Decorate, [options, surplus]: unknown[]): Use {
  const decorate: Use['decorate'] = (kind, site) => {
    const { label, method } = site;
    if (kind !== 'method' && kind !== 'getter')
      throw misplaced(decorator, label, kind === 'accessor' ? 'field' : kind);
    if (isGenerator(method)) throw misplaced(decorator, label, 'generator');
    if (surplus === undefined) return decorateWith({ ...site, isGetter: kind === 'getter' }, options);
    const fix = `Write ${decorator}({ key, ...options })`;
    throw badArgument(label, 'an options object or a key function', 'two arguments', fix);
  };
  return { decorator, decorate };
}

function apply(use: Use, [target, key, descriptor]: unknown[]): unknown {
  if (key === undefined) refuseOlderProposal(use.decorator, target);
  if (isObject(key)) return standard(use, target as Method, key as ClassMemberDecoratorContext);
  if (key === undefined && descriptor === undefined)
    throw misplaced(use.decorator, classOf(target as object).name!, 'class');
  return legacy(use, target as object, key as PropertyKey, descriptor as PropertyDescriptor);
}

/** Serves `@Name`, `@Name()` and `@Name(options)` in both dialects. `args` are those `Name` was called with. */
export function decoratorFrom(decorator: string, args: unknown[], decorate: Decorate): unknown {
  const [first, second] = args;
  if (args.length === 1) refuseOlderProposal(decorator, first);
  const isClass = isFunction(first) && /^class\b/.test(sourceOf(first));
  const isName = typeof second === 'string' || typeof second === 'symbol';
  const isBare = isClass || args.length > 2 || isName || (isObject(second) && 'addInitializer' in second);
  if (isBare) return apply(useOf(decorator, decorate, []), args);
  return (...target: unknown[]): unknown => apply(useOf(decorator, decorate, args), target);
}

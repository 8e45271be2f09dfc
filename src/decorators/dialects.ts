// Reads a decorator call in either dialect, standard or `experimentalDecorators`. No other file knows both.
import type { Site } from '../member/definition';
import { classOf, labelOf } from '../member/registry';
import { Meter } from '../observe/meter';
import { invalidOption, invalidTarget, type MemokitError } from '../support/errors';
import { isFunction, isObject, lineage, type Method, own, sourceOf } from '../support/values';

// Without this symbol tsc leaves `context.metadata` undefined. Babel, esbuild and swc fall back on the same one.
(Symbol as { metadata: symbol }).metadata ??= Symbol.for('Symbol.metadata');

type MemberSite = Site & { readonly property: string | symbol };

export interface Decoration {
  readonly wrapper: Method;
  /** Wraps the setter that goes with a getter. */
  readonly wrapSetter?: (setter: Method) => Method;
  /** Hears once which prototype or class declares the member. */
  readonly place: (home: object) => void;
}

/** `locate` calls `place` from any instance, for those made without their constructor. */
export type Decorate = (site: MemberSite, locate: (self: object) => void) => Decoration;

const FIXES: Record<string, string> = {
  field: 'For an arrow function, write `name = memoize(fn)`.',
  setter: 'Put it on the getter.',
  generator: 'A generator can be read only once: return an array.',
};

function misplaced(decorator: string, label: string, kind: string): MemokitError {
  const fix = FIXES[kind] ?? 'Move it to a method.';
  return invalidTarget(label, `${decorator} expected a method or a getter, got a ${kind}. ${fix}`);
}

export function isGenerator(method: Method): boolean {
  return /Generator/.test(Reflect.get(method, Symbol.toStringTag));
}

function checkedSite(
  decorator: string,
  kind: string,
  method: unknown,
  property: string | symbol,
  label: string,
): MemberSite {
  if (kind !== 'method' && kind !== 'getter')
    throw misplaced(decorator, label, kind === 'accessor' ? 'field' : kind);
  if (isGenerator(method as Method)) throw misplaced(decorator, label, 'generator');
  return { method: method as Method, property, isGetter: kind === 'getter', label };
}

function legacyKind(descriptor: PropertyDescriptor | undefined): string {
  if (typeof descriptor === 'number') return 'parameter';
  if (descriptor?.get) return 'getter';
  if (descriptor?.set) return 'setter';
  return isFunction(descriptor?.value) ? 'method' : 'field';
}

function reportBoundBelow(decorator: string, label: string): void {
  new Meter(label).report(
    'MEMOKIT_INVALID_TARGET',
    `a decorator below ${decorator}, such as @autobind, has turned the method into a getter, so ${decorator} does not ` +
      `see its calls. Put that decorator above ${decorator}.`,
  );
}

/** The proposal of 2018 gives a decorator one object. Compilers fall back on it when no dialect is chosen. */
function refuseOlderProposal(decorator: string, element: unknown): void {
  const { kind, key, placement, elements } = Object(element);
  if (typeof kind !== 'string' || !(placement ?? elements)) return;
  throw invalidTarget(
    key === undefined ? decorator : labelOf(undefined, key),
    `${decorator} was compiled for the decorators proposal of 2018, which memokit does not support. ` +
      'Set "experimentalDecorators": true under "compilerOptions" in tsconfig.json.',
  );
}

function legacy(
  decorator: string,
  decorate: Decorate,
  home: object,
  name: PropertyKey,
  descriptor?: PropertyDescriptor,
): PropertyDescriptor {
  const { value, get, set } = descriptor ?? {};
  const property = typeof name === 'symbol' ? name : `${name ?? 'constructor'}`;
  const kind = legacyKind(descriptor);
  const site = checkedSite(decorator, kind, get ?? value, property, labelOf(home, property));
  // The class still has the method as it was written, whatever the decorators below have made of it.
  if (get && isFunction(own(home, property))) reportBoundBelow(decorator, site.label);
  const { wrapper, wrapSetter, place } = decorate(site, () => undefined);
  place(home);
  // Changed in place, since some decorators that apply others ignore what those return.
  return Object.assign(
    descriptor!,
    get ? { get: wrapper, set: set && (wrapSetter?.(set) ?? set) } : { value: wrapper },
  );
}

/** Standard decorators never see their class, so it is looked up from the first instance. */
function findHome(self: object, { name, metadata }: ClassMemberDecoratorContext, wrapper: Method): object {
  const chain = lineage(self).filter(
    (link) => isFunction(classOf(link)) && Object.getPrototypeOf(link) && link !== Function.prototype,
  );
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

function standard(
  decorator: string,
  decorate: Decorate,
  method: unknown,
  context: ClassMemberDecoratorContext,
): Method {
  const site = checkedSite(
    decorator,
    context.kind,
    method,
    context.name,
    labelOf(undefined, context.name ?? 'class'),
  );
  let placed = false;
  const locate = (self: object): void => {
    if (placed) return;
    placed = true;
    const home = context.static ? self : findHome(self, context, wrapper);
    // A class decorator may have put a subclass in the place of the class that has the accessor.
    const holder = lineage(home).find((link) => Object.hasOwn(link, context.name)) ?? home;
    const setter = Object.getOwnPropertyDescriptor(holder, context.name)?.set;
    if (setter && wrapSetter) Reflect.defineProperty(holder, context.name, { set: wrapSetter(setter) });
    place(home);
  };
  const { wrapper, wrapSetter, place } = decorate(site, locate);
  context.addInitializer(function (this: unknown): void {
    if (!placed) locate(this as object);
  });
  return wrapper;
}

/** Serves `@Name`, `@Name()` and `@Name(options)` in both dialects. `args` are those `Name` was called with. */
export function decoratorFrom(
  decorator: string,
  args: unknown[],
  withOptions: (options: unknown) => Decorate,
): unknown {
  const apply = (options: unknown, [target, key, descriptor]: unknown[], hasMore = false): unknown => {
    const decorate: Decorate = (site, locate) => {
      if (!hasMore) return withOptions(options)(site, locate);
      const problem = `expected an options object or a key function, got two arguments. Write ${decorator}({ key, ...options }).`;
      throw invalidOption(site.label, problem);
    };
    if (key === undefined) refuseOlderProposal(decorator, target);
    if (isObject(key)) return standard(decorator, decorate, target, key as ClassMemberDecoratorContext);
    if (key === undefined && descriptor === undefined)
      throw misplaced(decorator, classOf(target as object).name!, 'class');
    return legacy(
      decorator,
      decorate,
      target as object,
      key as PropertyKey,
      descriptor as PropertyDescriptor,
    );
  };
  const [first, second] = args;
  if (args.length === 1) refuseOlderProposal(decorator, first);
  const isClass = isFunction(first) && /^class\b/.test(sourceOf(first));
  const isBare =
    isClass ||
    args.length > 2 ||
    (isObject(second)
      ? 'addInitializer' in second
      : typeof second === 'string' || typeof second === 'symbol');
  if (isBare) return apply(undefined, args);
  return (...target: unknown[]): unknown => apply(first, target, second !== undefined);
}

// `@Memoize` and `@Dedupe`, and their forms for plain functions.
import { makeWay } from '../control/forget';
import type { Resolved } from '../control/handle-types';
import { LAYERS } from '../layers/order';
import { Definition, type Site } from '../member/definition';
import { badTarget, typeOf } from '../support/errors';
import { disguise } from '../support/functions';
import { isFunction, isObject, type Method } from '../support/values';
import { type Decoration, decoratorFrom, isGenerator } from './dialects';
import type {
  AnyFunction,
  CachingDecorator,
  DecoratorType,
  DedupeOptions,
  KeyFunction,
  MemoizeOptions,
} from './types';

function clearingSetter(member: Definition, setter: Method): Method {
  return disguise(function (this: unknown, value: unknown): void {
    // Before as well as after, since a setter may read the getter once it has written.
    makeWay(member, this);
    try {
      setter.call(this, value);
    } finally {
      makeWay(member, this);
    }
  }, setter);
}

function caching(memoizes: boolean, site: Site, options: unknown): Decoration {
  const member = new Definition(memoizes, site, LAYERS, options);
  const wrapSetter = (setter: Method): Method => clearingSetter(member, setter);
  return { wrapper: member.wrapper(), wrapSetter, place: (home) => member.record(home) };
}

/** Caches a method's or getter's results per instance. Concurrent calls share one run; failures are not kept. */
export const Memoize: DecoratorType<'Memoize', CachingDecorator<MemoizeOptions>> = ((...args: unknown[]) =>
  decoratorFrom('@Memoize', args, (site, options) => caching(true, site, options))) as never;

/** Shares one run among calls that overlap, and keeps nothing afterwards. */
export const Dedupe: DecoratorType<'Dedupe', CachingDecorator<DedupeOptions>> = ((...args: unknown[]) =>
  decoratorFrom('@Dedupe', args, (site, options) => caching(false, site, options))) as never;

/** Decorates a plain function, which is its own home. */
export function wrapFunction<F>(name: string, fn: F, decorate: (site: Site) => Decoration): F {
  if (!isFunction(fn)) throw badTarget(name, 'a function', typeOf(fn), `Write ${name}(fn, options)`);
  if (isGenerator(fn))
    throw badTarget(name, 'a function', 'a generator, which can be read only once', 'Return an array');
  const label = fn.name || 'anonymous';
  const { wrapper, place } = decorate({ method: fn, property: undefined, isGetter: false, label });
  place(wrapper);
  return wrapper as F;
}

/** As in lodash, the second argument may be a key function or null. Options may then follow. */
function optionsIn(second: unknown, third: unknown): unknown {
  const first = isFunction(second) ? { key: second } : (second ?? undefined);
  return isObject(third) ? { ...third, ...(first as object) } : first;
}

/** `@Memoize` for a plain function, with one cache. `this` is passed on, but is no part of the key. */
export function memoize<F extends AnyFunction>(
  fn: F,
  options?: MemoizeOptions<Parameters<F>, Resolved<ReturnType<F>>> | KeyFunction<Parameters<F>> | null,
  more?: MemoizeOptions<Parameters<F>, Resolved<ReturnType<F>>>,
): F {
  return wrapFunction('memoize', fn, (site) => caching(true, site, optionsIn(options, more)));
}

/** `@Dedupe` for a plain function. */
export function dedupe<F extends AnyFunction>(
  fn: F,
  options?: DedupeOptions<Parameters<F>, Resolved<ReturnType<F>>> | KeyFunction<Parameters<F>> | null,
  more?: DedupeOptions<Parameters<F>, Resolved<ReturnType<F>>>,
): F {
  return wrapFunction('dedupe', fn, (site) => caching(false, site, optionsIn(options, more)));
}

// `@Memoize` and `@Dedupe`, and their forms for plain functions.
import { forget } from '../control/forget';
import type { Resolved } from '../control/handle-types';
import { LAYERS } from '../layers/order';
import { Definition, type Site } from '../member/definition';
import { invalidTarget, typeOf } from '../support/errors';
import { disguise } from '../support/functions';
import { isFunction, isObject, type Method } from '../support/values';
import { type Decorate, decoratorFrom, isGenerator } from './dialects';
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
    forget(member, this, { isReplaced: true });
    try {
      setter.call(this, value);
    } finally {
      forget(member, this, { isReplaced: true });
    }
  }, setter);
}

function caching(memoizes: boolean): (options: unknown) => Decorate {
  return (options) => (site, locate) => {
    const member = new Definition(memoizes, site, LAYERS, options);
    member.locateHome = locate;
    return {
      wrapper: disguise(member.wrapper(), site.method),
      wrapSetter: (setter) => clearingSetter(member, setter),
      place: (home) => member.record(home),
    };
  };
}

/** Caches a method's or getter's results per instance. Concurrent calls share one run; failures are not kept. */
export const Memoize: DecoratorType<'Memoize', CachingDecorator<MemoizeOptions>> = ((
  ...args: unknown[]
): unknown => decoratorFrom('@Memoize', args, caching(true))) as never;

/** Shares one run among calls that overlap, and keeps nothing afterwards. */
export const Dedupe: DecoratorType<'Dedupe', CachingDecorator<DedupeOptions>> = ((
  ...args: unknown[]
): unknown => decoratorFrom('@Dedupe', args, caching(false))) as never;

export function siteOfFunction(name: string, fn: unknown): Site {
  if (!isFunction(fn) || isGenerator(fn)) {
    const got = isFunction(fn)
      ? 'a generator, which can be read only once. Return an array'
      : `${typeOf(fn)}. Write ${name}(fn, options)`;
    throw invalidTarget(name, `expected a function, got ${got}.`);
  }
  return { method: fn, property: undefined, isGetter: false, label: fn.name || 'anonymous' };
}

/** As in lodash, the second argument may be a key function or null. Options may then follow. */
function wrapFunction(name: 'memoize' | 'dedupe', fn: unknown, second: unknown, third: unknown): unknown {
  const site = siteOfFunction(name, fn);
  const first = isFunction(second) ? { key: second } : (second ?? undefined);
  const member = new Definition(
    name === 'memoize',
    site,
    LAYERS,
    isObject(third) ? { ...third, ...(first as object) } : first,
  );
  const wrapper = disguise(member.wrapper(), site.method);
  member.record(wrapper);
  return wrapper;
}

/** `@Memoize` for a plain function, with one cache. `this` is passed on, but is no part of the key. */
export function memoize<F extends AnyFunction>(
  fn: F,
  options?: MemoizeOptions<Parameters<F>, Resolved<ReturnType<F>>> | KeyFunction<Parameters<F>> | null,
  more?: MemoizeOptions<Parameters<F>, Resolved<ReturnType<F>>>,
): F {
  return wrapFunction('memoize', fn, options, more) as F;
}

/** `@Dedupe` for a plain function. */
export function dedupe<F extends AnyFunction>(
  fn: F,
  options?: DedupeOptions<Parameters<F>, Resolved<ReturnType<F>>> | KeyFunction<Parameters<F>> | null,
  more?: DedupeOptions<Parameters<F>, Resolved<ReturnType<F>>>,
): F {
  return wrapFunction('dedupe', fn, options, more) as F;
}

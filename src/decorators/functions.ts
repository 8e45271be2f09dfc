// `memoize` and `dedupe`, for plain functions.
import type { Resolved } from '../control/handle-types';
import { LAYERS } from '../layers/order';
import { Definition, type Site } from '../member/definition';
import { disguise } from '../support/disguise';
import { invalidTarget, typeOf } from '../support/errors';
import { isFunction, isObject } from '../support/values';
import { isGenerator } from './dialects';
import type { AnyFunction, DedupeOptions, KeyFunction, MemoizeOptions } from './types';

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

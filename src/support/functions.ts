// Makes one function look like another, and tells code that was loaded twice from other code.
import 'reflect-metadata';
import { type Method, sourceOf } from './values';

/** Gives `wrapper` the name, length, own properties, Reflect metadata and `async` look of `original`. */
export function disguise(wrapper: Method, original: Method): Method {
  for (const property of ['name', 'length'] as const)
    Object.defineProperty(wrapper, property, { value: original[property] });
  for (const property of Reflect.ownKeys(original))
    if (!Object.hasOwn(wrapper, property) && property !== 'arguments' && property !== 'caller')
      Object.defineProperty(wrapper, property, Object.getOwnPropertyDescriptor(original, property)!);
  for (const key of Reflect.getOwnMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  return Object.setPrototypeOf(wrapper, Object.getPrototypeOf(original));
}

/** The same function, which now always returns a promise. */
export function asAsync(method: Method): Method {
  return async function (this: unknown, ...args: unknown[]): Promise<unknown> {
    return method.apply(this, args);
  };
}

/** A string, a property, a name, or a bracket. */
const TOKEN = /(["'`])(?:\\.|(?!\1)[^\\])*\1|[.#][\w$]+|[A-Za-z_$][\w$]*|[{}()]/g;

/** Whether a minifier or a bundler may have made the name up. */
export const isGenerated = (name: string): boolean => name.length <= 2 || name.includes('__');

/**
 * The source without generated names, since Next.js bundles a module once for each route, under other names each
 * time. Those of a class's members stay, since no bundler changes them.
 */
export function outlineOf(fn: Method): string {
  const source = sourceOf(fn);
  const ofMembers = /^class\b/.test(source) ? 1 : -1;
  let depth = 0;
  return source.replace(TOKEN, (token, _quote, at: number) => {
    if (token === '{' || token === '(') depth++;
    else if (token === '}' || token === ')') depth--;
    const isMember = depth === ofMembers && !/=\s*(?:new )?$/.test(source.slice(Math.max(0, at - 8), at));
    return /^[A-Za-z_$]/.test(token) && !isMember && isGenerated(token) ? '' : token;
  });
}

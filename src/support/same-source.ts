// Tells code that was loaded twice from other code. Next.js bundles a module once for each route, under other names each time.
import { type Method, sourceOf } from './values';

/** A string, a property, a name, or a bracket. */
const TOKEN = /(["'`])(?:\\.|(?!\1)[^\\])*\1|[.#][\w$]+|[A-Za-z_$][\w$]*|[{}()]/g;

/** Whether a minifier or a bundler may have made the name up. */
export function isGenerated(name: string): boolean {
  return name.length <= 2 || name.includes('__');
}

/** The source without generated names. Those of a class's members stay, since no bundler changes them. */
export function outlineOf(fn: Method): string {
  const source = sourceOf(fn);
  const depthOfMembers = /^class\b/.test(source) ? 1 : -1;
  let depth = 0;
  return source.replace(TOKEN, (token, _quote, at: number) => {
    if (token === '{' || token === '(') depth++;
    else if (token === '}' || token === ')') depth--;
    const isMember =
      depth === depthOfMembers && !/=\s*(?:new )?$/.test(source.slice(Math.max(0, at - 8), at));
    return /^[A-Za-z_$]/.test(token) && !isMember && isGenerated(token) ? '' : token;
  });
}

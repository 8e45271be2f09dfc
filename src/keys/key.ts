import { shared } from '../support/shared';
import { InstanceMap } from '../support/weak';

/**
 * A key is a flat list of tokens, or the token alone if there is just one. Primitives stand for
 * themselves. All else begins with a marker and says how long it is, so no two argument lists give
 * the same tokens. No token is an object, which is why a key keeps no argument alive.
 */
export type Token = string | number | bigint | boolean | null | undefined | symbol;
export type Key = Token | Token[];

/** Users cannot get hold of these, so raw arguments can be looked up as if they were tokens. */
export const [OBJECT, ARRAY, OTHER, PARTITION] = shared('markers', ['{', '[', '#', '@'].map(Symbol));

/** V8 hashes strings of over 16,383 characters by their length alone, so long ones are cut up. */
export const LONGEST_TOKEN = 8192;

/** Whether a value is its own token. Maps mistake -0 for 0, and hash only 64 bits of a BigInt. */
export function isToken(value: unknown): value is Token {
  if (typeof value === 'string') return value.length <= LONGEST_TOKEN;
  if (typeof value === 'number') return !Object.is(value, -0);
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value;
  return value === undefined || value === null || typeof value === 'boolean';
}

/** The first position at which two lists differ: -1 for their length, and undefined if they are equal. */
export function firstDifference(a: readonly unknown[], b: readonly unknown[]): number | undefined {
  if (a.length !== b.length) return -1;
  for (let i = 0; i < a.length; i++) if (!Object.is(a[i], b[i])) return i;
  return undefined;
}

export const sameKey = (a: Key, b: Key): boolean =>
  Array.isArray(a) && Array.isArray(b) ? firstDifference(a, b) === undefined : Object.is(a, b);

export const tokensOf = (key: Key): Token[] => (Array.isArray(key) ? key : [key]);

export const keyFrom = (tokens: Token[]): Key => (tokens.length === 1 ? tokens[0] : tokens);

const identities = shared('identities', {
  last: 0,
  weak: new InstanceMap<number>(),
  /** For engines whose WeakMaps refuse symbols. */
  strong: new Map<unknown, number>(),
});

/** A number that stands for one object or symbol in a key, without keeping it alive. */
export function identityOf(value: object | symbol): number {
  const known = identities.weak.get(value as object) ?? identities.strong.get(value);
  if (known) return known;
  try {
    identities.weak.add(value as object, ++identities.last);
  } catch {
    identities.strong.set(value, identities.last);
  }
  return identities.last;
}

function tokenText(token: Token): string {
  if (typeof token === 'string') return JSON.stringify(token);
  if (typeof token === 'symbol') return token.description!;
  return typeof token === 'bigint' ? `${token}n` : `${token}`;
}

/** Entries in a store are filed under a digest of this text, so it is part of the stored format. */
export const keyText = (key: Key): string =>
  Array.isArray(key) ? key.map(tokenText).join(' ') : tokenText(key);

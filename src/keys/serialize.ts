// Keys as text.
import { checkArguments } from '../support/rules';
import type { Key, Token } from './key';
import { keyOf } from './tokenize';

function tokenText(token: Token): string {
  if (typeof token === 'string') return JSON.stringify(token);
  if (typeof token === 'symbol') return token.description!;
  return typeof token === 'bigint' ? `${token}n` : `${token}`;
}

/** Entries in a store are filed under a digest of this text, so it is part of the stored format. */
export function keyText(key: Key): string {
  return Array.isArray(key) ? key.map(tokenText).join(' ') : tokenText(key);
}

/** Two argument lists give the same text exactly when they would share an entry in this process. */
export function serializeKey(args: readonly unknown[]): string {
  checkArguments('serializeKey', args, 'serializeKey([value])');
  return keyText(keyOf([...args], false));
}

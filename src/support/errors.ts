// memokit's errors, and the words that their messages share.
import { shared } from './shared';

export type MemokitErrorCode =
  | 'MEMOKIT_INVALID_OPTION'
  | 'MEMOKIT_INVALID_TARGET'
  | 'MEMOKIT_KEY_TOO_COMPLEX'
  | 'MEMOKIT_KEY_NOT_PORTABLE'
  | 'MEMOKIT_CALLBACK'
  | 'MEMOKIT_TIMEOUT'
  | 'MEMOKIT_REFRESH_FAILED'
  | 'MEMOKIT_NO_REQUEST_SCOPE'
  | 'MEMOKIT_STORE'
  | 'MEMOKIT_VALUE_NOT_STORABLE'
  | 'MEMOKIT_ENTRY_UNREADABLE'
  | 'MEMOKIT_NEVER_HITS'
  | 'MEMOKIT_NO_CONTEXT'
  | 'MEMOKIT_TOO_MANY_TAGS'
  | 'MEMOKIT_PARTITION'
  | 'MEMOKIT_CYCLE'
  | 'MEMOKIT_READ_ONCE'
  | 'MEMOKIT_MISMATCH'
  | 'MEMOKIT_BATCH'
  | 'MEMOKIT_SLOW_RUN'
  | 'MEMOKIT_NAME_CLASH'
  | 'MEMOKIT_TWO_VERSIONS';

class CodedError extends Error {
  override name = 'MemokitError';

  constructor(
    readonly code: MemokitErrorCode,
    message: string,
    cause?: unknown,
  ) {
    super(message, cause === undefined ? undefined : { cause });
  }
}

/** Every error that memokit throws or reports. `code` is stable; the message is not. */
export const MemokitError: typeof CodedError = shared('error', CodedError);
export type MemokitError = CodedError;

export const invalidOption = (where: string, problem: string): MemokitError =>
  new MemokitError('MEMOKIT_INVALID_OPTION', `${where}: ${problem}`);

export const invalidTarget = (where: string, problem: string): MemokitError =>
  new MemokitError('MEMOKIT_INVALID_TARGET', `${where}: ${problem}`);

export const badArgument = (where: string, expected: string, got: string, fix: string): MemokitError =>
  invalidOption(where, `expected ${expected}, got ${got}. ${fix}.`);

export const badTarget = (where: string, expected: string, got: string, fix: string): MemokitError =>
  invalidTarget(where, `expected ${expected}, got ${got}. ${fix}.`);

/** Names the type of a value without quoting it, for messages about users' data. */
export const typeOf = (value: unknown): string =>
  value === null ? 'null' : Array.isArray(value) ? 'an array' : typeof value;

/** Quotes a value, for messages about options. */
export function show(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  return typeof value === 'number' || typeof value === 'boolean' ? `${value}` : typeOf(value);
}

export function badReturn(option: string, expected: string, got: unknown): MemokitError {
  const message = `\`${option}\` must return ${expected}, but returned something else (${typeOf(got)}).`;
  return new MemokitError('MEMOKIT_CALLBACK', message);
}

export const isTimeout = (error: unknown): boolean =>
  error instanceof MemokitError && error.code === 'MEMOKIT_TIMEOUT';

/** An error that every call of a member would meet until its set-up is changed, and that is so reported once. */
export const setUpFault = (code: MemokitErrorCode, message: string): SetUpFault =>
  Object.assign(new MemokitError(code, message), { isSetUpFault: true });

export type SetUpFault = MemokitError & { readonly isSetUpFault?: boolean };

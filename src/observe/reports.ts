// Where failures go that no caller sees: to `onError`, or else to the console.
import type { MemokitError } from '../support/errors';
import { shared } from '../support/shared';

export const reporting = shared('reporting', {
  onError: undefined as ((error: MemokitError) => unknown) | undefined,
  warned: new Set<string>(),
  warnedAt: 0,
});

const WARNING_WINDOW_MS = 60_000;
const WARNINGS_PER_WINDOW = 20;

/** Keeps a log from flooding: each message passes once a minute, and only so many in all. */
export function isNews({ message }: MemokitError): boolean {
  const elapsed = Date.now() - reporting.warnedAt;
  if (elapsed < 0 || elapsed >= WARNING_WINDOW_MS) {
    reporting.warnedAt = Date.now();
    reporting.warned.clear();
  }
  const { warned } = reporting;
  return warned.size < WARNINGS_PER_WINDOW && !warned.has(message) && !!warned.add(message);
}

/** Calls user code whose failure, thrown or as a rejection, must not reach the caller. */
export function guarded(action: () => unknown, onFailure: (error: unknown) => void): void {
  try {
    (action() as Promise<unknown> | undefined)?.then?.(undefined, onFailure);
  } catch (error) {
    onFailure(error);
  }
}

export function sendToOnError(error: MemokitError): void {
  const warn = (): unknown => isNews(error) && console.warn(error);
  const { onError = warn } = reporting;
  guarded(() => onError(error), warn);
}

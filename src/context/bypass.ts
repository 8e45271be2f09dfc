// Opens and ends bypasses: transactions, calls of `uncached`, and the methods that have `@Invalidate`.
import { shared } from '../support/shared';
import { type Bypass, currentBypass, currentFrame, within, type WriteTarget } from './context';

const bypasses = shared('bypasses', { open: 0 });

/** The innermost bypass that the caller is inside. While none is open anywhere, this does not read the context. */
export const enclosingBypass = (): Bypass | undefined => (bypasses.open === 0 ? undefined : currentBypass());

export function isBypassing(): boolean {
  return bypasses.open !== 0 && currentBypass() !== undefined;
}

/** Those of `innermost` and the bypasses around it that are still open. */
export function openAround(innermost: Bypass | undefined): Bypass[] {
  const open = [];
  for (let bypass = innermost; bypass; bypass = bypass.enclosing) if (bypass.open) open.push(bypass);
  return open;
}

/** Whether the caller is inside a transaction or `uncached`. */
export const isBypassingAll = (): boolean => openAround(enclosingBypass()).some(({ target }) => !target);

export const isInTransaction = (): boolean => openAround(enclosingBypass()).some(({ repeats }) => repeats);

export function openBypass(kind: 'transaction' | 'uncached' | WriteTarget): Bypass {
  bypasses.open++;
  return {
    open: true,
    enclosing: currentBypass(),
    target: typeof kind === 'object' ? kind : undefined,
    repeats: kind === 'transaction' ? { tags: new Set(), actions: [] } : undefined,
  };
}

export const insideBypass = <Result>(bypass: Bypass, action: () => Result): Result =>
  within({ frame: currentFrame(), bypass }, action);

/** Timers and sockets can hold a bypass long after its end, so it lets go of its target. */
export function endBypass(bypass: Bypass): void {
  if (bypass.open) bypasses.open--;
  bypass.open = false;
  bypass.target = undefined;
}

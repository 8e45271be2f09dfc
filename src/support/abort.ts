// Listens to the AbortSignals of callers.
import { shared } from './shared';
import { ignore } from './values';

/** One listener per signal, however many calls share it: Node warns past ten, and adds them in linear time. */
const waitersOf = shared('signals', new WeakMap<AbortSignal, Set<() => void> & EventListenerObject>());

interface EventListenerObject {
  handleEvent(): void;
}

/** Calls `leave` once, when one of the signals aborts or already has. Returns the way to stop listening. */
export function onAbort(signals: AbortSignal[], leave: (reason: unknown) => void): () => void {
  const aborted = (): AbortSignal | undefined => signals.find((signal) => signal.aborted);
  if (aborted()) {
    leave(aborted()!.reason);
    return ignore;
  }
  const stop = (): void => {
    for (const signal of signals) {
      const waiters = waitersOf.get(signal)!;
      if (waiters.delete(waiter) && waiters.size === 0) signal.removeEventListener('abort', waiters);
    }
  };
  const waiter = (): void => {
    stop();
    leave(aborted()?.reason);
  };
  for (const signal of signals) {
    const waiters =
      waitersOf.get(signal) ??
      Object.assign(new Set<() => void>(), { handleEvent: (): void => waiters.forEach((wake) => wake()) });
    waitersOf.set(signal, waiters);
    if (waiters.size === 0) signal.addEventListener('abort', waiters);
    waiters.add(waiter);
  }
  return stop;
}

// AbortSignals among the arguments. They are no part of a key, and a run swaps them for its own and listens to them.
import { shared } from '../support/shared';
import { ignore } from '../support/values';
import { kindOf } from './classify';

function isSignal(value: unknown): value is AbortSignal {
  return (
    typeof value === 'object' &&
    (value as Record<symbol, unknown> | null)?.[Symbol.toStringTag] === 'AbortSignal'
  );
}

/** The signal that an argument is, or carries as the `signal` of a plain object. */
export function signalOf(arg: unknown): AbortSignal | undefined {
  if (typeof arg !== 'object' || arg === null) return undefined;
  try {
    if (!('signal' in arg)) return 'aborted' in arg && isSignal(arg) ? arg : undefined;
    const isPlain = kindOf(Object.getPrototypeOf(arg)).builtIn === 'Object';
    return isPlain && isSignal(arg.signal) ? arg.signal : undefined;
  } catch {
    // The method could not read a signal from this argument either.
    return undefined;
  }
}

export function signalsIn(args: readonly unknown[]): AbortSignal[] | undefined {
  let signals: AbortSignal[] | undefined;
  for (let i = 0; i < args.length; i++) {
    const signal = signalOf(args[i]);
    if (signal) (signals ??= []).push(signal);
  }
  return signals;
}

/** The arguments with `signal` in place of the caller's, whose own objects stay as they are. */
export function replaceSignals(args: readonly unknown[], signal: AbortSignal | undefined): unknown[] {
  return args.map((arg) => {
    if (!signalOf(arg)) return arg;
    if (isSignal(arg)) return signal;
    const fields: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(arg);
    delete fields.signal;
    return Object.assign(Object.create(Object.getPrototypeOf(arg), fields), signal && { signal });
  });
}

/** Signals at the end are dropped; earlier ones read as `undefined`, so that no argument changes place. */
export function withoutSignals(args: readonly unknown[]): unknown[] {
  let length = args.length;
  while (isSignal(args[length - 1])) length--;
  return replaceSignals(args.slice(0, length), undefined);
}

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

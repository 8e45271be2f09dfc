// AbortSignals among the arguments. They are no part of a key, and a run swaps them for its own and listens to them.
import { shared } from '../support/shared';
import { ignore, isComposite } from '../support/values';
import { isPlain } from './classify';

const isSignal = (value: unknown): value is AbortSignal =>
  isComposite(value) && Reflect.get(value, Symbol.toStringTag) === 'AbortSignal';

function readSignal(arg: { signal?: unknown }): AbortSignal | undefined {
  const candidate = 'signal' in arg ? isPlain(arg) && arg.signal : arg;
  return isSignal(candidate) ? candidate : undefined;
}

/** The signal that an argument is, or carries as the `signal` of a plain object. */
export function signalOf(arg: unknown): AbortSignal | undefined {
  try {
    if (typeof arg === 'object' && arg !== null && ('signal' in arg || 'aborted' in arg))
      return readSignal(arg as object);
  } catch {
    // The method could not read a signal from this argument either.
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
const waitersOf = shared('signals', new WeakMap<AbortSignal, Waiters>());

class Waiters extends Set<() => void> {
  readonly wake = (): void => this.forEach((waiter) => waiter());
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
      if (waiters.delete(waiter) && waiters.size === 0) signal.removeEventListener('abort', waiters.wake);
    }
  };
  const waiter = (): void => (stop(), leave(aborted()?.reason));
  for (const signal of signals) {
    const waiters = waitersOf.get(signal) ?? new Waiters();
    waitersOf.set(signal, waiters);
    if (waiters.size === 0) signal.addEventListener('abort', waiters.wake);
    waiters.add(waiter);
  }
  return stop;
}

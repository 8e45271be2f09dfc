// The engine's own promises. zone.js and Bluebird replace the global `Promise` with one that runs the
// callbacks of all requests from one queue, and so in the AsyncLocalStorage context of whichever came first.
import { captureContext } from './async-hooks';
import { isNative } from './values';

export const NativePromise = (async () => {})().constructor as PromiseConstructor;

/** The last `then` that was found to be the engine's. */
let nativeThen: unknown;

/** `promise.then`, with callbacks that run in the context of this call. zone.js replaces the native `then` too. */
export function thenInContext<Value, Result>(
  promise: Promise<Value>,
  onValue: (value: Value) => Result | Promise<Result>,
  onError?: (error: unknown) => Result | Promise<Result>,
): Promise<Result> {
  const { then } = promise;
  if (then !== nativeThen && isNative(then)) nativeThen = then;
  if (then === nativeThen) return promise.then(onValue, onError);
  const inContext = captureContext();
  return promise.then(
    (value) => inContext(() => onValue(value)),
    onError && ((error: unknown) => inContext(() => onError(error))),
  );
}

import { setImmediate } from 'node:timers';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext, runInThisContext } from 'node:vm';
import { stats } from 'memokit';

export const legacy = globalThis.LEGACY_DECORATORS;

export const reports = [];
export const takeReports = () => reports.splice(0);
export const takeCodes = () => takeReports().map((error) => error.code);

export const statsOf = (name) => stats().find((row) => row.name === name);

/** Lets every pending microtask run. Fake timers do not affect it. */
export const flush = () => new Promise((resolve) => setImmediate(resolve));

export function deferred() {
  const gate = {};
  gate.promise = new Promise((resolve, reject) => Object.assign(gate, { resolve, reject }));
  return gate;
}

/** A backend whose calls the test settles: `runs[i]` has `args`, `resolve` and `reject`. */
export function backend() {
  const runs = [];
  const load = (...args) => {
    runs.push({ ...deferred(), args });
    return runs.at(-1).promise;
  };
  return { runs, load };
}

/** Returns 1, 2, 3 and so on, so that a result tells which run made it. */
export function counter() {
  let count = 0;
  return () => ++count;
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('It did not throw');
}

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');
setFlagsFromString('--allow-natives-syntax');
/** While V8 optimizes a hot function on another thread, it holds all that the function has captured. */
const awaitCompiler = runInNewContext('() => %FinalizeOptimization()');

export async function collectGarbage() {
  for (let i = 0; i < 3; i++) {
    await flush();
    awaitCompiler();
    gc();
  }
  await flush();
}

/** The real one; jest's sandbox has a copy that gets no events. */
export const realProcess = runInThisContext('process');

export async function unhandledDuring(action) {
  const jests = realProcess.listeners('unhandledRejection');
  const reasons = [];
  realProcess
    .removeAllListeners('unhandledRejection')
    .on('unhandledRejection', (reason) => reasons.push(reason));
  try {
    await action();
    await flush();
    return reasons;
  } finally {
    realProcess.removeAllListeners('unhandledRejection');
    for (const listener of jests) realProcess.on('unhandledRejection', listener);
  }
}

/** Puts `change(method)` in a method's place and copies nothing, in either dialect. */
export const wrapping = (change) => (target, context, descriptor) =>
  descriptor ? { ...descriptor, value: change(descriptor.value) } : change(target);

export const Logged = wrapping(
  (method) =>
    function (...args) {
      return method.apply(this, args);
    },
);

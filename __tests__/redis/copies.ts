// Further copies of memokit in the tests' process, each of which stands for another process.
import { buildRelease } from '../../scripts/build-release.cjs';

const isStateKey = (symbol) => /^memokit\.\d+$/.test(symbol.description);

/** memokit keeps its state under symbols on `globalThis`. A copy that is loaded without them knows of no other. */
function load(entryPoints) {
  const keys = Object.getOwnPropertySymbols(globalThis).filter(isStateKey);
  const places = keys.map((key) => [key, Object.getOwnPropertyDescriptor(globalThis, key)]);
  const copy = {};
  for (const key of keys) delete globalThis[key];
  jest.isolateModules(() => Object.assign(copy, ...entryPoints.map((name) => jest.requireActual(name))));
  Object.defineProperties(globalThis, Object.fromEntries(places));
  return copy;
}

export const loadCopy = () => load(['memokit', 'memokit/redis']);

export function loadRelease(release) {
  const dist = buildRelease(release);
  return { ...load([`${dist}/index.js`, `${dist}/redis.js`]), release };
}

// Each library as a decorator, in its best configuration that returns right answers.
// A factory takes { getter, key, pick, tenant, ttl, max, async, dedupe, arity }. `key` is for the libraries that
// cannot compare arguments as they are, `pick` is a key function that all are given, and `tenant` returns
// the caller's. `own` holds options that only memokit has.
import { buildRelease } from '../scripts/build-release.cjs';
import { floorFor } from './floors.mjs';

export const RELEASED = 'memokit 0.2';
export const FLOOR = 'a minimal program';

/** Today's build, or that of the last release. */
export const importMemokit = (library) =>
  import(library === RELEASED ? `${buildRelease('0.2')}/index.mjs` : '../dist/index.mjs');

const memokit = (library) => async () => {
  const { configure, Memoize, Dedupe } = await importMemokit(library);
  return ({ ttl, max, pick, tenant, dedupe, own }) => {
    if (tenant) configure({ partition: tenant });
    return dedupe ? Dedupe(own) : Memoize({ ttl, max, key: pick, ...own });
  };
};

/** A peer has no partitions, so the tenant goes into its key. */
const keyFunction = ({ pick, tenant }) => (tenant ? (id) => `${tenant()}:${id}` : pick);

/** Function memoizers get one cache per instance, in a field: the fastest place for it. */
function perInstance(create) {
  return (prototype, name, { value }) => {
    prototype.setUp = function () {
      this[name] = create(value.bind(this));
    };
  };
}

const fastTypescriptMemoize = (hasher) => async () => {
  const { Memoize } = await import('fast-typescript-memoize');
  const hash = await hasher?.();
  return ({ dedupe, ...given }) => {
    const key = keyFunction(given) ?? given.key ?? hash;
    const options = dedupe ? { clearOnResolve: true, clearOnReject: true } : undefined;
    return key ? Memoize(key, options) : Memoize(options);
  };
};

export const libraries = {
  memokit: memokit('memokit'),
  [RELEASED]: memokit(RELEASED),

  [FLOOR]: async () => floorFor,

  async 'typescript-memoize'() {
    const { Memoize } = await import('typescript-memoize');
    return ({ key, ttl }) => Memoize({ hashFunction: key, expiring: ttl });
  },

  'fast-typescript-memoize': fastTypescriptMemoize(),
  'fast-typescript-memoize + safe-stable-stringify': fastTypescriptMemoize(async () => {
    const { default: stringify } = await import('safe-stable-stringify');
    return (value) => stringify(value);
  }),
  'fast-typescript-memoize + stable-hash': fastTypescriptMemoize(
    async () => (await import('stable-hash')).stableHash,
  ),

  async memoize() {
    const { default: memoize } = await import('memoize');
    return ({ ttl, ...given }) => {
      const key = keyFunction(given) ?? given.key;
      return perInstance((fn) =>
        memoize(fn, { maxAge: ttl, cacheKey: key && ((args) => key(args[0], args[1])) }),
      );
    };
  },

  async 'p-memoize'() {
    const { default: pMemoize } = await import('p-memoize');
    return () => perInstance((fn) => pMemoize(fn));
  },

  async memoizee() {
    const { default: memoizee } = await import('memoizee');
    return ({ max, arity = 1 }) => perInstance((fn) => memoizee(fn, { length: arity, primitive: true, max }));
  },

  async 'lru-cache'() {
    const { LRUCache } = await import('lru-cache');
    return ({ max = 10_000, ttl, ...given }) =>
      perInstance((fn) => {
        const cache = new LRUCache({ max, ...(ttl && { ttl, ttlResolution: 0 }) });
        const keyOf = keyFunction(given) ?? ((arg) => arg);
        return (arg) => {
          const key = keyOf(arg);
          let value = cache.get(key);
          if (value === undefined) cache.set(key, (value = fn(arg)));
          return value;
        };
      });
  },

  async 'async-cache-dedupe'() {
    const { createCache } = await import('async-cache-dedupe');
    return ({ dedupe }) =>
      perInstance(
        (fn) =>
          createCache({
            ttl: dedupe ? 0 : 3600,
            storage: { type: 'memory', options: { size: 10_000 } },
          }).define('load', fn).load,
      );
  },

  async 'a bare WeakMap'() {
    return () => (prototype, name, descriptor) => {
      const { get } = descriptor;
      const values = new WeakMap();
      descriptor.get = function () {
        let value = values.get(this);
        if (value === undefined) values.set(this, (value = get.call(this)));
        return value;
      };
    };
  },
};

/** Applies a decorator as `experimentalDecorators` does, the one dialect that all of them speak. */
export function decorate(Class, name, decorator) {
  const descriptor = Object.getOwnPropertyDescriptor(Class.prototype, name);
  Object.defineProperty(Class.prototype, name, decorator(Class.prototype, name, descriptor) ?? descriptor);
  return Class;
}

export function create(Class, ...args) {
  const instance = new Class(...args);
  instance.setUp?.();
  return instance;
}

export { configure, type Configuration } from './configure';
export type { ReadRequest, ReadResult, Store, StoredEntry, StoreWatcher } from './cluster/store';
export { dedupe, memoize } from './decorators/functions';
export { Invalidate } from './decorators/invalidate';
export { Dedupe, Memoize } from './decorators/memoize';
export type {
  Codec,
  DedupeOptions,
  InvalidateOptions,
  MemberDecorator,
  MemoizeOptions,
} from './decorators/types';
export { cacheKey } from './keys/classify';
export { registerKey } from './keys/register';
export { serializeKey } from './keys/serialize';
export type { CacheEvent, CacheStats } from './observe/meter';
export { subscribe } from './observe/subscribe';
export { cacheOf } from './registry/cache-of';
export type { CacheHandle } from './registry/handle-types';
export { type CacheDescription, describeCaches, stats } from './registry/inspect';
export { clearAllCaches, clearCaches, invalidateTags, propagated } from './registry/invalidate';
export type { Duration } from './support/duration';
export { MemokitError, type MemokitErrorCode } from './support/errors';

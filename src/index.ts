export type { ReadRequest, ReadResult, Store, StoredEntry, StoreWatcher } from './cluster/store';
export { Batch, batch } from './decorators/batch';
export type { BatchMethodDecorator, BatchOptions } from './decorators/batch-types';
export { Invalidate } from './decorators/invalidate';
export { Dedupe, dedupe, Memoize, memoize } from './decorators/memoize';
export type {
  Codec,
  DedupeOptions,
  InvalidateOptions,
  MemberDecorator,
  MemoizeOptions,
} from './decorators/types';
export { cacheKey } from './keys/classify';
export { serializeKey } from './keys/serialize';
export type { CacheEvent, CacheStats } from './observe/meter';
export { cacheOf } from './control/cache-of';
export { configure, type Configuration } from './control/configure';
export type { CacheHandle, Inspection } from './control/handle-types';
export { type CacheDescription, describeCaches, stats } from './control/inspect';
export {
  addTags,
  clearAllCaches,
  clearCaches,
  invalidateAll,
  invalidateTags,
  propagated,
} from './control/invalidate';
export { type ClassOptions, registerClass, registerKey } from './control/register';
export { subscribe } from './control/subscribe';
export { inTransaction, uncached } from './control/transactions';
export { verifyHits, type VerifyOptions } from './control/verify';
export { watchTransactions } from './control/watch-transactions';
export type { Duration } from './support/units';
export { MemokitError, type MemokitErrorCode } from './support/errors';

import { reports } from './index';

/** A store for one process that has whatever is in `entries`, and lists the reads that it gets. */
export function listingStore() {
  const [entries, reads] = [new Map(), []];
  return {
    entries,
    reads,
    timeout: 60_000,
    digest: (text) => text,
    serialize: JSON.stringify,
    deserialize: JSON.parse,
    async read(request) {
      reads.push(request);
      return entries.has(request.id) ? { entry: entries.get(request.id) } : { lease: 'lease' };
    },
    async write(id, _lease, tags, entry) {
      if (entry) entries.set(id, { ...entry, tags, age: 0 });
      return true;
    },
    ...Object.fromEntries(
      ['renew', 'invalidate', 'ping', 'sync', 'watch', 'close'].map((name) => [name, async () => {}]),
    ),
  };
}

/** One that cannot be reached while `isCut` is set. */
export function reachableStore(further) {
  const store = { ...listingStore(), isCut: false, ...further };
  store.sync = store.ping = async () => {
    if (store.isCut) throw new Error('cut off');
  };
  return store;
}

/** An `onError` for the tests that cut such a store off on purpose. */
export const reportUnlessCut = (error) => error.cause?.message === 'cut off' || reports.push(error);

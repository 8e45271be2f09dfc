// With `local: false`, a call that joins a run may have only what the store has confirmed since that call was made.
import { batch, cacheOf, configure, memoize } from 'memokit';
import { backend, counter, deferred, flush, statsOf, takeCodes } from '../support';
import { listingStore } from '../support/listing-store';

const next = counter();
const cluster = (options) => ({
  scope: 'cluster',
  name: `joiners ${next()}`,
  ttl: '1m',
  local: false,
  ...options,
});

let store;
/** The answers to reads, which arrive when the test says so. */
let underWay;
const answerReads = () => (underWay.splice(0).forEach((arrive) => arrive()), flush());
const changeEntries = (changes) =>
  store.entries.forEach((entry, id) => store.entries.set(id, { ...entry, ...changes }));

function delayReads() {
  const { read } = store;
  store.reads.length = 0;
  store.read = (request) => {
    const [answer, arrival] = [read(request), deferred()];
    underWay.push(arrival.resolve);
    return arrival.promise.then(() => answer);
  };
}

beforeEach(() => {
  jest.useFakeTimers();
  underWay = [];
  configure({ store: (store = listingStore()) });
});
afterEach(() => configure({ store: undefined }));

const members = {
  'a function': (load, options) => memoize(load, cluster(options)),
  'a batch'(load, options) {
    const findMany = batch((ids) => Promise.all(ids.map((id) => load(id))), cluster(options));
    return Object.assign(async (id) => (await findMany([id]))[0], { cached: findMany });
  },
};

describe.each(Object.entries(members))('for %s', (_, define) => {
  test('all the calls that come during one read share the next, and get what the store has then', async () => {
    const find = define(async () => 'old');
    await find(1);
    delayReads();
    const first = find(1);
    changeEntries({ value: '"new"' });
    const later = Promise.all(Array.from({ length: 100 }, () => find(1)));
    await answerReads();
    changeEntries({ value: '"newest"' });
    const last = find(1);
    for (let i = 0; i < 102; i++) await answerReads();
    expect([await first, new Set(await later), await last]).toEqual(['old', new Set(['new']), 'newest']);
    expect(store.reads).toHaveLength(3);
  });

  test('a call during a refresh gets the stored value, and does not wait', async () => {
    const { runs, load } = backend();
    const find = define(load);
    const filling = find(1);
    await flush();
    runs[0].resolve('old');
    await filling;
    const { read } = store;
    store.read = async (request) => ({
      ...(await read(request)),
      lease: request.seize ? 'lease' : undefined,
    });
    const refreshing = cacheOf(find.cached ?? find).refresh(1);
    await flush();
    expect(await Promise.race([find(1), flush()])).toBe('old');
    runs[1].resolve('new');
    expect([await refreshing, await find(1)]).toEqual(['new', 'new']);
  });

  test('a value that cannot be stored goes to no joiner if an invalidation was on its way', async () => {
    const unheard = [];
    configure({ store: undefined });
    store.watch = (watcher) => (store.sync = async () => watcher.invalidated(unheard.splice(0)));
    configure({ store });
    const { runs, load } = backend();
    const find = define(load, { tags: () => ['row'] });
    const first = find(1);
    await flush();
    unheard.push('row');
    const later = find(1);
    runs[0].resolve(1n);
    await flush();
    runs[1]?.resolve(2n);
    expect([await first, await later].map(Number)).toEqual([1, 2]);
    expect(takeCodes()).toEqual(['MEMOKIT_VALUE_NOT_STORABLE']);
  });

  describe('past the soft timeout', () => {
    let name, runs, find, results;
    const call = () => void find(1).then((value) => results.push(value));

    beforeEach(async () => {
      let load;
      ({ runs, load } = backend());
      name = `slow ${next()}`;
      find = define(load, { name, staleIfError: '1h', softTimeout: 100 });
      results = [];
      const filling = find(1);
      await flush();
      runs[0].resolve('stale');
      await filling;
      changeEntries({ age: 61_000 });
      const { read } = store;
      let isLeased = false;
      store.read = async (request) => {
        const lease = isLeased ? undefined : 'lease';
        isLeased = true;
        return { ...(await read(request)), lease };
      };
      delayReads();
      call();
    });

    async function passSoftTimeout() {
      await answerReads();
      await jest.advanceTimersByTimeAsync(100);
      expect(results.splice(0)).toEqual(['stale']);
    }

    test('joiners get the stale value after one more read, and the run goes on', async () => {
      await passSoftTimeout();
      for (let i = 0; i < 3; i++) call();
      await flush();
      expect(results).toEqual([]);
      await answerReads();
      await answerReads();
      expect([results, store.reads.length, runs.length]).toEqual([['stale', 'stale', 'stale'], 3, 2]);
      runs[1].resolve('new');
      await flush();
      expect([...store.entries.values()]).toMatchObject([{ value: '"new"' }]);
    });

    test('so do those who joined before it', async () => {
      await answerReads();
      call();
      await passSoftTimeout();
      await answerReads();
      expect([results, statsOf(name).staleHits]).toEqual([['stale'], 2]);
    });

    test('a joiner waits for the run if the store no longer has the stale value', async () => {
      await passSoftTimeout();
      store.entries.clear();
      call();
      for (let i = 0; i < 3; i++) await answerReads();
      expect([results, store.reads.length]).toEqual([[], 2]);
      runs[1].resolve('new');
      await flush();
      expect(results).toEqual(['new']);
    });

    test('a lease that comes with that read is given back', async () => {
      await passSoftTimeout();
      store.read = async () => ({ lease: 'another lease' });
      store.write = jest.fn(async () => true);
      call();
      await flush();
      expect(store.write.mock.calls).toEqual([[expect.any(String), 'another lease', []]]);
    });

    test('a stale value that the store is slow to give is handed out when it comes', async () => {
      await jest.advanceTimersByTimeAsync(150);
      await answerReads();
      expect(results).toEqual(['stale']);
    });
  });
});

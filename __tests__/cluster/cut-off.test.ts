// A process that cannot hear the store may miss invalidations, whatever the scope of the members that have the tags.
import { addTags, batch, configure, dedupe, Memoize, memoize } from 'memokit';
import { Subject } from 'rxjs';
import { backend, counter, flush } from '../support';
import { reachableStore, reportUnlessCut } from '../support/listing-store';

const BOUND_MS = 2000;
const tags = ['tag'];
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);
/** Time passes and no timer fires, as in a process that is paused or busy. */
const stall = (ms) => jest.setSystemTime(Date.now() + ms);
const readTime = async () => Date.now();

let store;
async function connect(further) {
  configure({ store: (store = reachableStore(further)) });
  await flush();
}
async function cutOff() {
  store.isCut = true;
  await pass(BOUND_MS);
}

beforeEach(() => {
  jest.useFakeTimers();
  configure({ onError: reportUnlessCut });
  return connect();
});
afterEach(() => configure({ store: undefined }));

/** Each gives the time at which its data was read. */
const members = {
  'a synchronous function': () => memoize(() => Date.now(), { tags }),
  'an asynchronous one with a ttl': () => memoize(readTime, { tags, ttl: '1h' }),
  'one with stale values': () => memoize(readTime, { tags, ttl: 100, staleWhileRevalidate: '1h' }),
  'one that calls addTags': () => memoize(() => (addTags('tag'), Date.now())),
  'one with dispose': () => memoize(readTime, { tags, dispose() {} }),
  'a getter'() {
    class Clock {
      @Memoize({ tags })
      get time() {
        return Date.now();
      }
    }
    const clock = new Clock();
    return () => clock.time;
  },
  'a batch'() {
    const load = batch(async (ids) => ids.map(() => Date.now()), { tags });
    return async () => (await load([1]))[0];
  },
  'what is built on an older entry'() {
    const inner = memoize(readTime, { tags });
    const outer = memoize((_key) => inner());
    let calls = 0;
    return () => outer(Math.floor(calls++ / 12));
  },
  'what is built on a cluster member'() {
    const inner = memoize(readTime, { tags, scope: 'cluster', name: 'inner', ttl: '1h' });
    return memoize(() => inner());
  },
  'a cluster member that is built on memory'() {
    const inner = memoize(readTime, { tags });
    return memoize(() => inner(), { scope: 'cluster', name: 'outer', ttl: '1h' });
  },
};

describe.each(Object.keys(members))('%s', (name) => {
  test('is never older than the bound while the store is away, and is still cached', async () => {
    const member = members[name]();
    await member();
    store.isCut = true;
    const ages = [];
    for (let i = 0; i < 100; i++) {
      await pass(100);
      ages.push(Date.now() - (await member()));
    }
    expect(Math.max(...ages)).toBeLessThan(BOUND_MS);
    expect(ages.filter((age) => age > 0).length).toBeGreaterThan(60);
  });

  test('is not used after a pause', async () => {
    const member = members[name]();
    await member();
    await member();
    store.entries.clear();
    stall(BOUND_MS);
    expect(await member()).toBe(Date.now());
  });
});

test('a tagged entry lasts while the store is heard, and is used again when it is back', async () => {
  const member = memoize((_key, next) => next(), { tags, key: (key) => key });
  const next = counter();
  const both = () => [member('asked for meanwhile', next), member('left alone', next)];
  expect(both()).toEqual([1, 2]);
  await pass(60_000);
  expect(both()).toEqual([1, 2]);
  await cutOff();
  expect(member('asked for meanwhile', next)).toBe(3);
  store.isCut = false;
  await pass(60_000);
  expect(both()).toEqual([3, 2]);
});

test.each([
  ['it has no tag', {}, cutOff],
  ['`offline` allows it', { tags }, () => connect({ offline: 60_000 }).then(cutOff)],
  ['one shard is still heard', { tags }, () => connect({ shards: [reachableStore()] }).then(cutOff)],
  ['the store has yet to connect', { tags }, () => connect({ isDormant: () => true }).then(cutOff)],
  ['the store was removed', { tags }, () => cutOff().then(() => configure({ store: undefined }))],
])('an entry lasts if %s', async (_, options, setUp) => {
  const member = memoize(counter(), options);
  member();
  await setUp();
  await pass(10_000);
  expect(member()).toBe(1);
});

test('a failure is remembered for all of `retryAfter`', async () => {
  const load = jest.fn().mockRejectedValue(new Error('down'));
  const member = memoize(load, { tags, retryAfter: '1m' });
  await expect(member()).rejects.toThrow('down');
  await cutOff();
  await expect(member()).rejects.toThrow('down');
  expect(load).toHaveBeenCalledTimes(1);
});

test('a recursion that blocks the heartbeat stays linear, and its values end with it', () => {
  let runs = 0;
  const fibonacci = memoize(
    (n) => {
      if (++runs > 1000) throw new Error('It has become exponential');
      stall(500);
      return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
    },
    { tags },
  );
  expect([fibonacci(40), runs <= 2 * 41]).toEqual([102_334_155, true]);
  runs = 0;
  memoize(() => fibonacci(1))();
  expect(runs).toBe(1);
});

describe('a run that began before the store was lost', () => {
  const inCluster = { scope: 'cluster', name: 'joined', ttl: '1h' };

  test.each([
    ['tags', (load) => memoize(load, { tags }), 'new'],
    ['result tags', (load) => memoize(load, { resultTags: () => tags }), 'new'],
    ['tags that it adds at its end', (load) => memoize(() => load().finally(() => addTags('tag'))), 'new'],
    ['no tags', (load) => memoize(load), 'old'],
    ['only @Dedupe', (load) => dedupe(() => (addTags('tag'), load())), 'old'],
    ['@Dedupe over tags', (load) => dedupe(memoize(load, { tags })), 'new'],
    ['@Dedupe under tags', (load) => memoize(dedupe(load), { tags }), 'new'],
  ])('is shared with late callers only if it cannot be outdated: %s', async (_, decorate, expected) => {
    const { runs, load } = backend();
    const member = decorate(load);
    const first = member();
    await cutOff();
    const late = [member(), member()];
    runs[0].resolve('old');
    await flush();
    runs[1]?.resolve('new');
    expect(await Promise.all([first, ...late])).toEqual(['old', expected, expected]);
    expect(runs).toHaveLength(expected === 'new' ? 2 : 1);
  });

  test('is not joined if it is a tagged Observable', async () => {
    const sources = [];
    const member = memoize(() => (sources[sources.length] = new Subject()), { tags });
    const got = [];
    member().subscribe();
    await cutOff();
    member().subscribe((value) => got.push(value));
    sources[0].next('old');
    sources[1].next('new');
    expect(got).toEqual(['new']);
  });

  test('is not joined if it is young, but built on memory that is not', async () => {
    const { runs, load } = backend();
    const inner = memoize(readTime, { tags });
    const outer = memoize(() => Promise.all([inner(), load()]), inCluster);
    await inner();
    store.isCut = true;
    await pass(1000);
    void outer();
    await pass(1200);
    const late = outer();
    await flush();
    for (const run of runs) run.resolve();
    expect((await late)[0]).toBe(Date.now());
  });
});

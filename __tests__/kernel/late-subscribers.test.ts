// A call joins an Observable before its tag is known, and may subscribe at any time after that.
import { AsyncLocalStorage } from 'node:async_hooks';
import { addTags, configure, dedupe, inTransaction, invalidateTags, memoize } from 'memokit';
import { concat, from, ignoreElements, retry } from 'rxjs';
import { counter, deferred, flush, takeCodes } from '../support';
import { reachableStore, reportUnlessCut } from '../support/listing-store';
import { all } from '../support/readers';

const tenants = new AsyncLocalStorage();

/** The method reads when it is called, as with `from(promise)`, so every subscription to one result has the same data. */
function eager(wrap = memoize) {
  const [next, loaded, ended] = [counter(), deferred(), deferred()];
  const read = wrap(() => {
    const row = `${tenants.getStore()} ${next()}`;
    const tagged = loaded.promise.then(() => (addTags('row'), row));
    return concat(from(tagged), from(ended.promise).pipe(ignoreElements()));
  });
  const load = () => (loaded.resolve(), flush());
  return { read, load, end: () => load().then(ended.resolve).then(flush) };
}

let store;
beforeEach(async () => {
  jest.useFakeTimers();
  store = reachableStore();
  configure({ store, onError: reportUnlessCut, partition: () => tenants.getStore() });
  await flush();
});
afterEach(() => configure({ store: undefined }));

const EVENTS = {
  nothing() {},
  'an invalidation': () => invalidateTags('row'),
  'a loss of the store'() {
    store.isCut = true;
    return jest.advanceTimersByTimeAsync(2000);
  },
};

/** Each waits for its moment, and gives the way to subscribe then. */
const SHARING = {
  'at once': () => all,
  'after the first value': ({ load }) => load().then(() => all),
  'after the end': ({ end }) => end().then(() => all),
};
const APART = {
  'after all others have left': (_, first) => (first.unsubscribe(), flush().then(() => all)),
  'in a transaction': () => (late) => inTransaction(() => all(late)),
  'under another partition': () => (late) => {
    const seen = tenants.run('b', () => all(late));
    expect([...new Set(takeCodes())]).toEqual(['MEMOKIT_PARTITION']);
    return seen;
  },
};

const seenByJoiner = (event, moment, source = eager()) =>
  tenants.run('a', async () => {
    const first = source.read().subscribe();
    await event();
    const late = source.read();
    const seen = (await moment(source, first))(late);
    await source.end();
    return seen;
  });

describe.each(Object.entries({ ...SHARING, ...APART }))('a joiner that subscribes %s', (_, moment) => {
  test.each([
    ['nothing', 'a 1'],
    ['an invalidation', 'a 2'],
    ['a loss of the store', 'a 2'],
  ])('and came after %s gets %p', async (event, expected) => {
    expect(await seenByJoiner(EVENTS[event], moment)).toEqual([expected]);
  });

  describe.each([
    ['over a @Dedupe', (method) => memoize(dedupe(method))],
    ['under a @Dedupe', (method) => dedupe(memoize(method))],
    ['over another member', (method) => ((inner) => memoize(() => inner()))(memoize(method))],
  ])('to a member %s', (_, wrap) => {
    test.each(['an invalidation', 'a loss of the store'])('gets no value from before %s', async (event) => {
      expect(await seenByJoiner(EVENTS[event], moment, eager(wrap))).toEqual(['a 2']);
    });
  });

  test('shares the run of a @Dedupe, which no tag reaches', async () => {
    expect(await seenByJoiner(EVENTS['an invalidation'], moment, eager(dedupe))).toEqual(['a 1']);
  });
});

test.each(Object.entries(SHARING))(
  'another tag costs no run for one that subscribes %s',
  async (_, moment) => {
    expect(await seenByJoiner(() => invalidateTags('other'), moment)).toEqual(['a 1']);
  },
);

test("a joiner that is sent away when the run's partition changes gets no outdated value either", async () => {
  const [{ read, end }, request] = [eager(), { tenant: 'a' }];
  configure({ partition: () => tenants.getStore().tenant });
  tenants.run(request, () => read().subscribe());
  invalidateTags('row');
  const seen = tenants.run({ tenant: 'a' }, () => all(read()));
  request.tenant = 'b';
  await end();
  expect([await seen, takeCodes()]).toEqual([[expect.stringMatching(/ 2$/)], ['MEMOKIT_PARTITION']]);
});

test('a joiner that retries calls the method once, as it would undecorated', async () => {
  const failure = deferred();
  const method = jest.fn(() => from(failure.promise));
  const read = memoize(method);
  const seen = tenants.run('a', () => [all(read()), (invalidateTags('row'), all(read().pipe(retry(3))))]);
  failure.reject(new Error('down'));
  expect(await Promise.allSettled(seen)).toMatchObject(Array(2).fill({ reason: { message: 'down' } }));
  expect(method).toHaveBeenCalledTimes(2);
});

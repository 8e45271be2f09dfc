// With `local: false`, a call that joins a run may have only what the store has confirmed since that call was made.
import { batch, configure, memoize } from 'memokit';
import { counter, deferred, flush } from '../support';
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
    return async (id) => (await findMany([id]))[0];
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
});

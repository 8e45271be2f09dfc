// What a process does while a method or its store takes its time.
import { batch, cacheOf, configure, memoize } from 'memokit';
import { backend, counter, deferred, flush, takeCodes } from '../support';
import { listingStore } from '../support/listing-store';
import { SimulatedStore } from './simulated-store';

const next = counter();
const cluster = () => ({ scope: 'cluster', name: `waiting ${next()}`, ttl: '1m' });

let store;
beforeEach(() => {
  jest.useFakeTimers();
  configure({ store: (store = { ...listingStore(), timeout: 1000 }) });
});
afterEach(() => configure({ store: undefined }));

test('a lease is renewed within each second until its run ends or it is lost, whenever it was taken', async () => {
  const renewed = [];
  store.renew = async (id) => (renewed.push(id.split(' ').at(-1)), !id.endsWith('"lost"'));
  const renewedIn = async (ms) => (await jest.advanceTimersByTimeAsync(ms), renewed.splice(0).sort());
  const { runs, load } = backend();
  const cached = memoize(load, cluster());
  const start = (key) => (void cached(key), flush());

  await start('short');
  runs[0].resolve();
  expect(await renewedIn(700)).toEqual([]);
  await start('long');
  await start('lost');
  expect([await renewedIn(1000), await renewedIn(1000)]).toEqual([['"long"', '"lost"'], ['"long"']]);
  runs[1].resolve();
  await flush();
  expect(await renewedIn(3000)).toEqual([]);
  await start('late');
  expect(await renewedIn(1000)).toEqual(['"late"']);
});

test('a read that the store sits on is given up in time, though later commands fail at once', async () => {
  const refuse = () => Promise.reject(new Error('reconnecting'));
  store.read = jest.fn(refuse).mockReturnValueOnce(deferred().promise);
  store.ping = refuse;
  const cached = memoize(async (id) => id, cluster());
  const answered = jest.fn();
  void cached('held').then(answered);
  await flush();
  await cached('refused');
  await jest.advanceTimersByTimeAsync(1250);
  expect([answered.mock.calls, takeCodes()]).toEqual([[['held']], ['MEMOKIT_STORE']]);
});

test('a store that answers most reads and then goes silent leaves no call waiting, and gets back its late leases', async () => {
  const answers = [];
  store.read = () => (answers.push(deferred()), answers.at(-1).promise);
  store.write = jest.fn(async () => true);
  const cached = memoize(async (id) => id, cluster());
  const ids = Array.from({ length: 200 }, (_, i) => i);
  const results = Promise.all(ids.map((id) => cached(id)));
  await flush();
  const unanswered = [0, 77, 199];
  for (const id of ids) if (!unanswered.includes(id)) answers[id].resolve({ lease: `lease ${id}` });
  await jest.advanceTimersByTimeAsync(1250);
  expect([await results, takeCodes()]).toEqual([ids, ['MEMOKIT_STORE']]);

  store.write.mockClear();
  for (const id of unanswered) answers[id].resolve({ lease: `lease ${id}` });
  await flush();
  expect(store.write.mock.calls.map(([, ...rest]) => rest)).toEqual(
    unanswered.map((id) => [`lease ${id}`, []]),
  );
});

test('a store that throws for one id of a batch leaves none of the others waiting', async () => {
  store.hasHeard = jest.fn(() => true);
  store.hasHeard.mockImplementationOnce(() => {
    throw new Error('broken');
  });
  const rows = batch(async (ids) => ids, cluster());
  const [, ...others] = await Promise.allSettled([1, 2, 3].map((id) => rows([id])));
  expect(others.map(({ value }) => value)).toEqual([[2], [3]]);
});

test('a refresh that times out while its value is on the way to the store still ends the copies of the old one', async () => {
  configure({ store: (store = new SimulatedStore()) });
  store.hasHeard = () => true;
  const drain = async () => {
    do await flush();
    while (store.roundTrip());
  };
  const { runs, load } = backend();
  const cached = memoize(load, { ...cluster(), timeout: 100 });
  const cache = cacheOf(cached);
  await Promise.all([cached(), drain().then(() => (runs[0].resolve('old'), drain()))]);

  const refreshed = cache.refresh().catch(({ code }) => code);
  await drain();
  runs[1].resolve('new');
  await jest.advanceTimersByTimeAsync(100);
  expect([await refreshed, cache.peek()]).toEqual(['MEMOKIT_TIMEOUT', 'old']);
  await drain();
  const [value] = await Promise.all([cached(), drain()]);
  const toldToOthers = [...store.server.markers.keys()];
  expect([value, runs.length, toldToOthers]).toEqual(['new', 2, [expect.stringMatching(/^memokit:copy:/)]]);
});

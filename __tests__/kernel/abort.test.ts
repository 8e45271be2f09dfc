import { getEventListeners, once } from 'node:events';
import { createServer } from 'node:http';
import { cacheOf, memoize } from 'memokit';
import { backend, flush, realProcess, unhandledDuring } from '../support';

const controllers = (count) => Array.from({ length: count }, () => new AbortController());

test('a caller who aborts is rejected alone, and the run aborts when all have left', async () => {
  const { runs, load } = backend();
  const cached = memoize(load);
  const [a, b] = controllers(2);
  const options = Object.freeze({ page: 1, signal: a.signal });
  const [first, second] = [cached(options), cached({ page: 1, signal: b.signal })];
  const { page, signal } = runs[0].args[0];
  a.abort('a left');
  await expect(first).rejects.toBe('a left');
  expect([page, signal.aborted]).toEqual([1, false]);
  b.abort('b left');
  await expect(second).rejects.toBe('b left');
  expect(signal.aborted).toBe(true);
  expect(await unhandledDuring(() => runs[0].reject(signal.reason))).toEqual([]);
  cached({ page: 1 });
  expect(runs).toHaveLength(2);
});

test('a caller without a signal never leaves', async () => {
  const { runs, load } = backend();
  const cached = memoize(load);
  const [a] = controllers(1);
  const calls = Promise.allSettled([cached(1, a.signal), cached(1)]);
  a.abort();
  runs[0].resolve('done');
  expect([(await calls)[1].value, runs[0].args[1].aborted, cacheOf(cached).peek(1)]).toEqual([
    'done',
    false,
    'done',
  ]);
});

test('an aborted signal starts nothing, and gets no hit either', async () => {
  const load = jest.fn();
  const cached = memoize(
    async (signal) => load(signal),
    () => 'same',
  );
  await expect(cached(AbortSignal.abort('gone'))).rejects.toBe('gone');
  expect(load).not.toHaveBeenCalled();
  await cached();
  await expect(cached(AbortSignal.abort('gone'))).rejects.toBe('gone');
});

test('a method not known to be asynchronous answers an aborted signal itself, uncached', () => {
  const cached = memoize((signal) => signal.aborted);
  expect([cached(AbortSignal.abort()), cached(new AbortController().signal)]).toEqual([true, false]);
});

test('10,000 callers with one signal cause one run, one listener and no warning', async () => {
  const warn = jest.spyOn(realProcess, 'emitWarning');
  const { runs, load } = backend();
  const cached = memoize(load);
  const { signal } = new AbortController();
  const calls = Array.from({ length: 10_000 }, () => cached('key', signal));
  expect(runs).toHaveLength(1);
  for (let key = 0; key < 20; key++) calls.push(cached(key, signal));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  runs.forEach((run, i) => (i % 2 ? run.reject('down') : run.resolve('up')));
  await Promise.allSettled(calls);
  await flush();
  expect([getEventListeners(signal, 'abort'), warn.mock.calls]).toEqual([[], []]);
});

describe('with fetch', () => {
  const server = createServer();
  const get = memoize((url, init) => fetch(url, init), { clone: (response) => response.clone() });
  const url = (path) => `http://127.0.0.1:${server.address().port}${path}`;
  beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
  afterAll(() => void server.close().closeAllConnections());

  test('one abort leaves the request to the others, who each read the body', async () => {
    const [a, b] = controllers(2);
    const [left, stays] = [get(url('/a'), { signal: a.signal }), get(url('/a'), { signal: b.signal })];
    const [, response] = await once(server, 'request');
    a.abort();
    await expect(left).rejects.toMatchObject({ name: 'AbortError' });
    response.end('body');
    const first = await stays;
    b.abort();
    expect([await first.text(), await (await get(url('/a'), {})).text()]).toEqual(['body', 'body']);
  });

  test('the last abort closes the connection', async () => {
    const [a] = controllers(1);
    const call = get(url('/b'), { signal: a.signal }).catch((reason) => reason);
    const [, response] = await once(server, 'request');
    a.abort('gone');
    await once(response, 'close');
    expect([await call, response.writableEnded]).toEqual(['gone', false]);
  });
});

import { configure, invalidateTags, propagated } from 'memokit';
import { deferred, flush, takeCodes } from '../support';

afterEach(() => configure({ store: undefined }));

test('propagated never resolves ahead of the resend, in whichever microtask the store comes back', async () => {
  jest.useFakeTimers();
  for (let delay = 0; delay < 10; delay++) {
    const [ping, resend] = [deferred(), deferred()];
    const unused = ['digest', 'serialize', 'deserialize', 'read', 'renew', 'write', 'watch', 'close'];
    const store = {
      ...Object.fromEntries(unused.map((name) => [name, jest.fn()])),
      timeout: 60_000,
      sync: jest.fn().mockRejectedValueOnce(new Error('down')).mockResolvedValue(),
      ping: () => ping.promise,
      invalidate: jest.fn(() => resend.promise),
    };
    configure({ store });
    await flush();
    invalidateTags('user:7');
    jest.advanceTimersByTime(100);

    ping.resolve();
    for (let i = 0; i < delay; i++) await undefined;
    const resolved = jest.fn();
    const outcome = propagated().then(resolved, (error) => error.code);
    await flush();
    expect([delay, resolved.mock.calls, store.invalidate.mock.calls]).toEqual([delay, [], [[['user:7']]]]);
    resend.resolve();
    expect([undefined, 'MEMOKIT_STORE']).toContain(await outcome);
    expect(takeCodes()).toEqual(['MEMOKIT_STORE']);
  }
});

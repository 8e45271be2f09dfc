// Each subscriber of a shared Observable is called in the context in which it subscribed.
import { AsyncLocalStorage } from 'node:async_hooks';
import { configure, Dedupe, Memoize, memoize } from 'memokit';
import { catchError, defaultIfEmpty, lastValueFrom, map, Observable, of, Subject } from 'rxjs';
import { takeCodes } from '../support';

const users = new AsyncLocalStorage();
const user = () => users.getStore();
const seenBy = (name, observable) =>
  users.run(name, () =>
    lastValueFrom(
      observable().pipe(
        defaultIfEmpty(0),
        catchError(() => of(0)),
        map(user),
      ),
    ),
  );

afterEach(() => configure({ context: true }));

describe.each([
  ['@Memoize', Memoize],
  ['@Dedupe', Dedupe],
])('%s', (_, decorator) => {
  test.each([
    ['a value', (source) => of(1).subscribe(source)],
    ['completion', (source) => source.complete()],
    ['an error', (source) => source.error(new Error('down'))],
  ])('%s reaches each request in its own context, also with `context: false`', async (_, end) => {
    for (const context of [true, false]) {
      configure({ context });
      const source = new Subject();
      class Feed {
        @decorator latest() {
          return source.asObservable();
        }
      }
      const feed = new Feed();
      const answers = ['Ada', 'Grace', undefined].map((name) => seenBy(name, () => feed.latest()));
      const isShared = source.observers.length === 1;
      users.run('the backend', () => end(source));
      expect([await Promise.all(answers), isShared]).toEqual([['Ada', 'Grace', undefined], true]);
    }
  });
});

test('so do an abort, a timeout and a stale value, which come from elsewhere', async () => {
  jest.useFakeTimers();
  const results = [of(1), new Observable(), new Observable()];
  const cached = memoize((_id, _signal) => results.shift(), { ttl: 10, staleIfError: 100, timeout: 50 });
  await lastValueFrom(cached('stale'));
  jest.advanceTimersByTime(10);
  const controller = new AbortController();
  const answers = [
    seenBy('stale', () => cached('stale')),
    seenBy('timed out', () => cached('new')),
    seenBy('aborted', () => cached('new', controller.signal)),
  ];
  users.run('another', () => (controller.abort(), jest.advanceTimersByTime(50)));
  expect([await Promise.all(answers), takeCodes()]).toEqual([
    ['stale', 'timed out', 'aborted'],
    ['MEMOKIT_TIMEOUT'],
  ]);
});

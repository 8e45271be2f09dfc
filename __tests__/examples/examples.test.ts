import { main as apiCalls } from '../../examples/api-calls';
import { main as commutativeKey } from '../../examples/commutative-key';
import { main as fibonacci } from '../../examples/fibonacci';
import { main as heldKarp } from '../../examples/held-karp';
import { main as joining } from '../../examples/joining';
import { main as resolver } from '../../examples/resolver';

test('a function with a resolver', () => {
  expect(resolver()).toEqual({ greetings: ['Hello, Ada', 'Hello, Ada', 'Hello, Alan'], runs: 2 });
});

test('API calls by URL and options, with a ttl and no failure kept', async () => {
  const later = Date.now() + 60_000;
  const answers = await apiCalls(() => jest.spyOn(Date, 'now').mockReturnValue(later));
  expect(answers).toEqual([
    'Error: HTTP 503',
    'answer 2 in en',
    'answer 2 in en',
    'answer 3 in de',
    'answer 4 in en',
  ]);
});

test('concurrent callers join', async () => {
  expect(await joining()).toEqual({ together: Array(3).fill('token 1'), later: 'token 2' });
});

test('a commutative key', () => {
  expect(commutativeKey()).toEqual({ results: [12, 12], runs: 1 });
});

test('Held-Karp computes each state once', () => {
  expect(heldKarp()).toEqual({
    length: expect.closeTo(30 * Math.sin(Math.PI / 15), 9),
    runs: 14 * 2 ** 13 + 1,
  });
});

test('fib(90) with max: 3 computes each number once', () => {
  expect(fibonacci()).toEqual(
    ['adaptive', 'lru'].map((eviction) => ({ eviction, value: 2880067194370816120n, runs: 91 })),
  );
});

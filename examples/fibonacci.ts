// fib(90) with room for three results, under each eviction policy.
import { memoize } from 'memokit';

export function main() {
  return (['adaptive', 'lru'] as const).map((eviction) => {
    let runs = 0;
    const fib: (n: bigint) => bigint = memoize(
      (n: bigint) => {
        runs++;
        return n < 2n ? n : fib(n - 1n) + fib(n - 2n);
      },
      { max: 3, eviction },
    );
    return { eviction, value: fib(90n), runs };
  });
}

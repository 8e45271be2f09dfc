// gcd(a, b) equals gcd(b, a), so the key sorts the arguments.
import { Memoize } from 'memokit';

class Numbers {
  runs = 0;

  @Memoize({ key: (a: number, b: number) => (a < b ? [a, b] : [b, a]) })
  gcd(a: number, b: number): number {
    this.runs++;
    while (b) [a, b] = [b, a % b];
    return a;
  }
}

export function main() {
  const numbers = new Numbers();
  return { results: [numbers.gcd(84, 36), numbers.gcd(36, 84)], runs: numbers.runs };
}

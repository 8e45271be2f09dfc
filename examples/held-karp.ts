// The shortest tour of 15 cities. Its 114,689 states far exceed the default bound of 10,000,
// which waits until the recursion has returned, so each is computed once.
import { Memoize } from 'memokit';

const CITIES = 15;

/** The cities stand on a circle, out of order, so the best tour is the regular 15-gon. */
function distance(a: number, b: number): number {
  return 2 * Math.abs(Math.sin((Math.PI * 7 * (a - b)) / CITIES));
}

class Tour {
  runs = 0;

  /** The shortest way home from `city` through all that are not in the bit set `visited`. */
  @Memoize()
  shortest(city: number, visited: number): number {
    this.runs++;
    if (visited === 2 ** CITIES - 1) return distance(city, 0);
    let best = Infinity;
    for (let next = 0; next < CITIES; next++) {
      if (!(visited & (1 << next)))
        best = Math.min(best, distance(city, next) + this.shortest(next, visited | (1 << next)));
    }
    return best;
  }
}

export function main() {
  const tour = new Tour();
  return { length: tour.shortest(0, 1), runs: tour.runs };
}

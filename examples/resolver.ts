// A plain function, memoized with a resolver that says which calls are the same.
import { memoize } from 'memokit';

export function main() {
  let runs = 0;
  const greet = memoize(
    (user: { id: number; name: string; seenAt: number }) => {
      runs++;
      return `Hello, ${user.name}`;
    },
    (user) => user.id,
  );
  const greetings = [
    greet({ id: 1, name: 'Ada', seenAt: 100 }),
    greet({ id: 1, name: 'Ada', seenAt: 200 }),
    greet({ id: 2, name: 'Alan', seenAt: 200 }),
  ];
  return { greetings, runs };
}

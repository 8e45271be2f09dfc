// One case of what context costs, in one variant.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { configure, inTransaction, memoize } from '../dist/index.mjs';
import { serveRounds } from './harness.mjs';
import { heapBytes } from './heap.mjs';

const [name, variant] = process.argv.slice(2);
if (variant === 'off') configure({ context: false });

/** `call(i)` must give i, or a promise of it. */
const awaiting = (count, call) =>
  serveRounds(async () => {
    for (let i = 0; i < count; i++) assert.ok((await call(i % 512)) === i % 512);
  }, count);

function chain(depth) {
  const link = memoize(async (n) => (await undefined, n && 1 + (await link(n - 1))), {
    tags: (n) => [`link:${n}`],
  });
  return async () => (assert.equal(await link(depth), depth), link);
}

const cases = {
  run: () =>
    awaiting(
      50_000,
      memoize(async (i) => i, { ttl: 0 }),
    ),
  hit() {
    // Someone else's transaction, as a busy server always has one.
    if (variant === 'on') inTransaction(() => new Promise(() => {}));
    return awaiting(
      200_000,
      memoize(async (i) => i, { tags: ['tag'] }),
    );
  },
  async await() {
    await memoize(variant === 'synchronous' ? () => 1 : async () => 1)();
    await nextTurn();
    return awaiting(200_000, async (i) => i);
  },
  async 'await in an app'() {
    new AsyncLocalStorage().enterWith('request');
    await cases.await();
  },
  tags() {
    const inner = memoize((i) => i, { tags: (i) => [`row:${i}`] });
    // Both variants make as many inner calls, so that the compiler has seen the same.
    for (let i = 0; i < 10_000; i++) inner(i);
    const length = Number(variant);
    const outer = memoize(() => Array.from({ length }, (_, i) => inner(i)).length);
    return serveRounds(() => {
      for (let i = 0; i < 1e6; i++) if (outer() !== length) throw new Error('wrong result');
    }, 1e6);
  },
  chain() {
    const chains = 8000 / Number(variant);
    return serveRounds(async () => {
      for (let i = 0; i < chains; i++) await chain(Number(variant))();
      await nextTurn();
    }, chains);
  },
  async 'chain bytes'() {
    await chain(4000)();
    await nextTurn();
    const before = heapBytes();
    globalThis.kept = await Promise.all(Array.from({ length: 10 }, () => chain(Number(variant))()));
    await nextTurn();
    process.on('disconnect', () => process.exit()).send((heapBytes() - before) / 10);
  },
};
await cases[name]();

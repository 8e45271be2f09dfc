// One batch loader on one list of ids, which it has cached or not.
import assert from 'node:assert/strict';
import { serveRounds } from './harness.mjs';
import { importMemokit, RELEASED } from './libraries.mjs';

const [library, state, count] = process.argv.slice(2);
const ids = Array.from({ length: Number(count) }, (_, i) => i);
const load = async (asked) => asked.map((id) => ({ id }));

async function memokit() {
  const { batch, cacheOf } = await importMemokit(library);
  const loadMany = batch(load, { max: Infinity });
  return { loadMany, clear: cacheOf(loadMany).clear };
}

const loaders = {
  memokit,
  [RELEASED]: memokit,
  async DataLoader() {
    const { default: DataLoader } = await import('dataloader');
    const loader = new DataLoader(load, { maxBatchSize: 1000 });
    return { loadMany: (asked) => loader.loadMany(asked), clear: () => loader.clearAll() };
  },
};
const { loadMany, clear } = await loaders[library]();
const repeats = Math.ceil(50_000 / ids.length);

await serveRounds(async () => {
  for (let i = 0; i < repeats; i++) {
    if (state === 'cold') clear();
    assert.equal((await loadMany(ids)).at(-1).id, ids.length - 1);
  }
}, repeats);

// Bundles that were each cut down to their own imports, and then meet in one process, as the routes of Next.js do.
import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { rollup } from 'rollup';

async function bundle(build, names) {
  const entry = {
    resolveId: (id) => (id === 'entry' ? id : null),
    load: (id) => (id === 'entry' ? code : null),
  };
  const code = `export { ${names} } from ${JSON.stringify(resolve(build, 'index.mjs'))};`;
  const file = resolve('.build/bundles', build, `${names.replace(/\W+/g, '-')}.cjs`);
  const built = await rollup({ input: 'entry', external: ['reflect-metadata'], plugins: [entry] });
  await built.write({ file, format: 'cjs' });
  return JSON.stringify(file);
}

describe.each(['dist', 'dist/browser'])('from %s', (build) => {
  let caching, invalidating;
  beforeAll(async () => {
    caching = await bundle(build, 'memoize');
    invalidating = await bundle(build, 'cacheOf, invalidateTags');
  });

  function run(body) {
    const script = `const { memoize } = require(${caching});
      const loadOther = () => require(${invalidating});
      const tagged = (size) => {
        let runs = 0;
        return memoize(() => ++runs, { tags: Array.from({ length: size }, (_, i) => 'tag:' + i) });
      };
      console.log(JSON.stringify((() => { ${body} })()));`;
    return JSON.parse(execFileSync(process.execPath, ['--expose-gc', '-e', script], { encoding: 'utf8' }));
  }

  test.each([3, 1000])('a bundle that comes later invalidates an entry with %i tags', (size) => {
    const body = `const count = tagged(${size});
      const before = [count(), count()];
      loadOther().invalidateTags('tag:2');
      return [...before, count(), count()];`;
    expect(run(body)).toEqual([1, 1, 2, 2]);
  });

  test('a large set of tags is kept exactly only from when something could invalidate it', () => {
    const body = `const [early, late] = [tagged(1000), tagged(1000)];
      early();
      const { invalidateTags } = loadOther();
      late();
      invalidateTags('unrelated');
      return [early(), late()];`;
    expect(run(body)).toEqual([2, 1]);
  });

  test('an entry outlasts any number of other invalidations once the other bundle is there', () => {
    const body = `const { invalidateTags } = loadOther();
      const count = tagged(3);
      count();
      for (let i = 0; i < 50_000; i++) invalidateTags('other:' + i);
      return count();`;
    expect(run(body)).toBe(1);
  });

  test('a cache from before the other bundle disposes at once of what it has stored since', () => {
    const body = `const disposed = [];
      const find = memoize((id) => id, { tags: ['all'], dispose: (id) => disposed.push(id) });
      find(1);
      const { invalidateTags } = loadOther();
      find(2);
      invalidateTags('all');
      const atOnce = [...disposed];
      find(3);
      return [atOnce, disposed];`;
    expect(run(body)).toEqual([[2], [2, 1]]);
  });

  test('with no way to invalidate, a series of 200,000 tagged values leaves under 2 MB', () => {
    const body = `const total = memoize((n) => n && n + total(n - 1), { max: 10, tags: (n) => ['day:' + n] });
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      const before = heap();
      for (let n = 0; n < 200_000; n++) total(n);
      return [heap() - before, total(199_999)];`;
    const [growth, last] = run(body);
    expect(growth).toBeLessThan(2e6);
    expect(last).toBe(19_999_900_000);
  });
});

// What only a whole process shows, on the built package.
import { execFileSync } from 'node:child_process';

function run(body) {
  const script = `const { cacheOf, invalidateTags, Memoize, memoize } = require('memokit');
    const heap = async () => {
      for (let i = 0; i < 4; i++) await new Promise((resume) => setTimeout(resume)).then(gc);
      return process.memoryUsage().heapUsed;
    };
    (async () => { ${body} })().then((result) => console.log(JSON.stringify(result)));`;
  return JSON.parse(
    execFileSync(process.execPath, ['--expose-gc', '-e', script], { encoding: 'utf8', timeout: 50_000 }),
  );
}

test('a script with a ttl and a timeout of an hour exits by itself', () => {
  const body = `memoize(() => new Promise(() => {}), { timeout: '1h' })();
    return memoize(async () => 'done', { ttl: '1h' })();`;
  expect(run(body)).toBe('done');
});

test('a recursion goes 2,000 levels deep', () => {
  expect(run('const sum = memoize((n) => n && n + sum(n - 1)); return sum(2000);')).toBe(2_001_000);
});

test.each([
  ['carried', 'cached(i)'],
  ['carried and invalidated', 'cached(i); invalidateTags(`tag:${i}`)'],
  ['invalidated without being carried', 'invalidateTags(`tag:${i}`)'],
  ['invalidated while a run never settles', 'invalidateTags(`tag:${i}`)', 'stuck(0)'],
  ['carried by instances that are gone', 'if (i % 10 === 0) model = new Model(); model.find(i)'],
  [
    'carried by runs that never settle and were cleared',
    'stuck(i); if (i % 100 === 99) cacheOf(stuck).clear()',
  ],
])('a million tags %s leave under 5 MB', (_, step, before = '') => {
  const growth = run(`
    const options = { max: 100, tags: (i) => [\`tag:\${i}\`], resultTags: () => ['all'] };
    const cached = memoize((i) => i, options);
    const stuck = memoize(() => new Promise(() => {}), options);
    class Model {}
    Object.defineProperty(Model.prototype, 'find', Memoize(options)(Model.prototype, 'find', { value: (i) => i }));
    let model;
    const start = await heap();
    ${before};
    for (let i = 0; i < 1e6; i++) { ${step} }
    globalThis.kept = [cached, stuck];
    return (await heap()) - start;`);
  expect(growth).toBeLessThan(5e6);
});

// What only a whole process shows, on the built package.
import { execFileSync } from 'node:child_process';

/** A compiler on another thread would hold on to objects that these tests expect to be collected. */
const FLAGS = ['--expose-gc', '--no-concurrent-recompilation'];

function run(body) {
  const script = `const { cacheOf, invalidateTags, Memoize, memoize } = require('memokit');
    const heap = async () => {
      for (let i = 0; i < 4; i++) await new Promise((resume) => setTimeout(resume)).then(gc);
      return process.memoryUsage().heapUsed;
    };
    (async () => { ${body} })().then((result) => console.log(JSON.stringify(result)));`;
  return JSON.parse(
    execFileSync(process.execPath, [...FLAGS, '-e', script], { encoding: 'utf8', timeout: 50_000 }),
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

test('an asynchronous recursion goes 2,000 levels deep', () => {
  expect(run('const sum = memoize(async (n) => n && n + (await sum(n - 1))); return sum(2000);')).toBe(
    2_001_000,
  );
});

const MANY_OPTIONS = `{ ttl: '1h', idle: '1h', key: (n) => n, tags: (n) => ['n:' + n], resultTags: () => ['all'],
  staleIfError: '1h', retryAfter: '1s', timeout: '1h', clone: true }`;

test.each(['(n) => n && n + sum(n - 1)', 'async (n) => n && n + (await sum(n - 1))'])(
  'a recursion with many options and a partition goes 2,000 levels deep: %s',
  (method) => {
    const body = `require('memokit').configure({ partition: () => 'tenant' });
      const sum = memoize(${method}, ${MANY_OPTIONS});
      return sum(2000);`;
    expect(run(body)).toBe(2_001_000);
  },
);

test('the first calls of a process may be two members that wait for each other', () => {
  const body = `const codes = [];
    require('memokit').configure({ onError: ({ code }) => codes.push(code) });
    let tries = 0;
    const order = memoize(async () => (await 0, tries++ ? 'done' : customer()));
    const customer = memoize(async () => (await 0, order()));
    return [await Promise.all([order(), customer()]), codes];`;
  expect(run(body)).toEqual([['done', 'done'], ['MEMOKIT_CYCLE']]);
});

test('a series in which each value builds on the last leaves under 15 MB', () => {
  const body = `const step = memoize((n) => n && step(n - 1) + 1, { max: 10, tags: () => ['series'] });
    const start = await heap();
    for (let n = 0; n < 500_000; n++) step(n);
    globalThis.kept = step;
    return (await heap()) - start;`;
  expect(run(body)).toBeLessThan(15e6);
});

test.each([500, 50_000])(
  'a long job over %p tagged ids holds memory for those, and not for its 600,000 calls',
  (ids) => {
    const body = `const find = memoize((id) => id, { max: 100, tags: (id) => ['row:' + id] });
    const start = await heap();
    return require('memokit').dedupe(async () => {
      for (let i = 0; i < 600_000; i++) find(i % ${ids});
      return (await heap()) - start;
    })();`;
    expect(run(body)).toBeLessThan(3e6 + 300 * ids);
  },
);

test('dead instances whose method called a tagged member are collected within their turn', () => {
  const body = `const rate = memoize(() => 1, { tags: ['rate'] });
    class Order {}
    Object.defineProperty(Order.prototype, 'lines', Memoize()(Order.prototype, 'lines', { value: () => Array(100).fill(rate()) }));
    const start = await heap();
    for (let i = 0; i < 100_000; i++) new Order().lines();
    gc();
    return process.memoryUsage().heapUsed - start;`;
  expect(run(body)).toBeLessThan(8e6);
});

test('200,000 calls that join a run that never ends leave under 5 MB', () => {
  const body = `const stuck = (globalThis.kept = memoize(() => new Promise(() => {})));
    const start = await heap();
    for (let i = 0; i < 200_000; i++) stuck();
    return (await heap()) - start;`;
  expect(run(body)).toBeLessThan(5e6);
});

test('500 functions that are memoized at run time leave no more on an async resource than one does', () => {
  const body = `await new Promise(setImmediate);
    const marks = () => Object.getOwnPropertySymbols(require('async_hooks').executionAsyncResource()).length;
    memoize(() => 1)();
    const before = marks();
    for (let i = 0; i < 500; i++) memoize(() => i)();
    return marks() - before;`;
  expect(run(body)).toBe(0);
});

test('the age of an entry is exact after a turn in which many were stored', () => {
  const body = `const cached = memoize((i) => i);
    for (let i = 0; i < 1000; i++) cached(i);
    await new Promise((resume) => setTimeout(resume, 20));
    const before = Date.now();
    cached('later');
    return cacheOf(cached).inspect('later').age <= Date.now() - before;`;
  expect(run(body)).toBe(true);
});

test('a process whose members are all synchronous leaves promises untracked', () => {
  const body = `const isTracked = () => Object.getOwnPropertySymbols(Promise.resolve()).length > 0;
    const inner = memoize(() => 1, { tags: ['a'] });
    memoize(() => inner())();
    await new Promise(setImmediate);
    return isTracked();`;
  expect(run(body)).toBe(false);
});

test('a script whose only work is a cycle finishes', () => {
  const body = `require('memokit').configure({ onError() {} });
    let tries = 0;
    const retrying = memoize(async () => (await 0, tries++ ? 'done' : retrying()));
    return retrying();`;
  expect(run(body)).toBe('done');
});

test.each([
  [
    'rows',
    'JSON.parse(JSON.stringify(Array.from({ length: 200 }, (_, id) => ({ id, name: `User ${n} ${id}`, status: "open", price: id + 0.5, tags: ["a", "b"] }))))',
  ],
  ['strings', 'Buffer.alloc(50_000, `${n}`).toString()'],
  ['buffers', 'Buffer.alloc(50_000)'],
  [
    'nested maps',
    'new Map(Array.from({ length: 50 }, (_, i) => [`key ${n} ${i}`, new Map([[i, { at: new Date(), seen: new Set([n]) }]])]))',
  ],
])('maxBytes is within a factor of 2 of the heap for %s', (_, value) => {
  const bytes = run(`const cached = (globalThis.kept = memoize((n) => ${value}, { maxBytes: '16MB' }));
    const total = async () => (await heap()) + process.memoryUsage().arrayBuffers;
    const start = await total();
    for (let n = 0; n < 1500; n++) cached(n);
    return (await total()) - start;`);
  expect(Math.abs(Math.log2(bytes / 2 ** 24))).toBeLessThan(1);
});

test('a synchronous write leaves promises untracked too', () => {
  const body = `const find = memoize(() => 1, { tags: ['a'] });
    require('memokit').Invalidate({ tags: ['a'] })({}, 'write', { value: find }).value();
    await new Promise(setImmediate);
    return Object.getOwnPropertySymbols(Promise.resolve()).length;`;
  expect(run(body)).toBe(0);
});

test('a script with a replicaLag of an hour exits by itself', () => {
  expect(run(`require('memokit').configure({ replicaLag: '1h' }); invalidateTags('a'); return 'done';`)).toBe(
    'done',
  );
});

test('the browser build shares no state with another, and says so', () => {
  const body = `const browser = await import('./dist/browser/index.mjs');
    const codes = [];
    browser.configure({ onError: ({ code }) => codes.push(code) });
    const cached = memoize(() => 1);
    return [cached(), browser.stats(), codes];`;
  expect(run(body)).toEqual([1, [], ['MEMOKIT_TWO_VERSIONS']]);
});

// Libraries that replace a global do so for the whole process, so each case has one of its own.
import { execFileSync } from 'node:child_process';

const REPLACEMENTS = {
  'zone.js': "require('zone.js/node');",
  Bluebird: "globalThis.Promise = require('bluebird');",
};

function run(replace, isLoadedFirst, body) {
  const load =
    "const { batch, configure, dedupe, Invalidate, invalidateTags, memoize } = require('memokit');";
  const script = `${isLoadedFirst ? replace + load : load + replace}
    const tenants = new (require('node:async_hooks').AsyncLocalStorage)();
    const tenant = () => tenants.getStore();
    const pause = require('node:timers/promises').setImmediate;
    const reports = [];
    configure({ partition: tenant, onError: ({ code }) => reports.push(code) });
    (async () => { ${body} })().then((result) => console.log(JSON.stringify([result, reports])));`;
  return JSON.parse(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8', timeout: 50_000 }));
}

describe.each(Object.entries(REPLACEMENTS).flatMap((each) => [true, false].map((first) => [...each, first])))(
  'with %s (%s), loaded before memokit: %p',
  (_, replace, isLoadedFirst) => {
    test('batches, runs and repeated calls each stay with their tenant', () => {
      const body = `const each = (action) => Promise.all(['a', 'b'].map((name) => tenants.run(name, action)));
        const findMany = batch(async (ids) => ids.map(tenant));
        let runs = 0;
        const find = memoize(() => (runs++, Promise.resolve(tenant())));
        const late = memoize(async () => (await pause(), tenant()), { resultTags: () => ['row'] });
        const shared = dedupe(async () => (await pause(), [tenant()].values()));
        return [
          await each(() => findMany([1])),
          [await each(find), await each(find), runs],
          await each(() => (late(), invalidateTags('row'), late())),
          (await each(() => (shared(), shared()))).map((iterator) => [...iterator]),
        ];`;
      const both = ['a', 'b'];
      expect(run(replace, isLoadedFirst, body)).toEqual([
        [[['a'], ['b']], [both, both, 2], both, [['a'], ['b']]],
        ['MEMOKIT_READ_ONCE'],
      ]);
    });

    test('a raw promise of either class goes with any invalidation', () => {
      const body = `let runs = 0;
        const members = [async () => ++runs, () => Promise.resolve(++runs)].map((fn) => memoize(fn, { raw: true }));
        const read = () => Promise.all(members.map((member) => member()));
        return [await read(), await read(), (invalidateTags('any'), await read())];`;
      expect(run(replace, isLoadedFirst, body)[0]).toEqual([
        [1, 2],
        [1, 2],
        [3, 4],
      ]);
    });
  },
);

test('a tenant that is kept in a zone stays with its batches and runs too', () => {
  const body = `const inZone = () => Zone.current.get('tenant');
    configure({ partition: inZone });
    let runs = 0;
    const find = memoize(() => (runs++, Promise.resolve().then(inZone)));
    const findMany = batch((ids) => Promise.resolve(ids.map(inZone)));
    const each = (action) =>
      Promise.all(['a', 'b'].map((name) => Zone.root.fork({ name, properties: { tenant: name } }).run(action)));
    return [await each(() => findMany([1])), await each(() => find()), await each(() => find()), runs];`;
  expect(run(REPLACEMENTS['zone.js'], true, body)).toEqual([[[['a'], ['b']], ['a', 'b'], ['a', 'b'], 2], []]);
});

test('dates are compared and copied by value when `Date` is wrapped, as Next.js does', () => {
  const wrap = `Date = Date.prototype.constructor = ((Native) =>
    Object.defineProperties(function (...args) { return new Native(...args); }, Object.getOwnPropertyDescriptors(Native)))(Date);`;
  const body = `let runs = 0;
    const cached = memoize((day) => [day, ++runs], { clone: true });
    return [5, 5, 6].map((ms) => cached(new Date(ms))).map(([day, run]) => [day.getTime(), run]);`;
  expect(run(wrap, true, body)).toEqual([
    [
      [5, 1],
      [5, 1],
      [6, 2],
    ],
    [],
  ]);
});

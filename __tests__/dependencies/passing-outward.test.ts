import { computed, reactive } from '@vue/reactivity';
import { cacheOf, configure, dedupe, invalidateTags, Memoize, memoize, uncached } from 'memokit';
import { runInRequest } from 'memokit/request';
import { autorun, makeObservable, observable, runInAction } from 'mobx';
import { firstValueFrom, from, lastValueFrom, map, mergeMap, of, Subject } from 'rxjs';
import { backend, collectGarbage, counter, deferred, flush, takeCodes, takeReports } from '../support';

afterEach(() => configure({ context: true }));

/** An outer member with no tag of its own. It counts its runs, and calls `work` after an await. */
function outerOver(work, options) {
  const next = counter();
  return memoize(async () => {
    await undefined;
    await Promise.resolve(work()).catch(() => {});
    return next();
  }, options);
}

async function expectFollows(outer, tag = 'inner') {
  const first = await outer();
  invalidateTags('unrelated');
  expect(await outer()).toBe(first);
  invalidateTags(tag);
  expect(await outer()).toBe(first + 1);
}

test('a page follows the user that it was built from', async () => {
  let name = 'Ada';
  class Site {
    @Memoize({ tags: (id) => [`user:${id}`] }) async find(_id) {
      return name;
    }
    @Memoize async page() {
      return `<h1>${await this.find(7)}</h1>`;
    }
  }
  const site = new Site();
  await site.page();
  name = 'Grace';
  invalidateTags('user:7');
  expect(await site.page()).toBe('<h1>Grace</h1>');
});

describe.each([{ tags: ['inner'] }, { resultTags: () => ['inner'] }])('an inner call with %p', (tags) => {
  const inner = (options) => memoize(async (_id) => flush(), { ...tags, ...options });

  test('that misses', () => expectFollows(outerOver(inner())));

  test('that hits', async () => {
    const find = inner();
    await find();
    await expectFollows(outerOver(find));
  });

  test('that joins', async () => {
    const find = inner();
    find();
    await expectFollows(outerOver(find));
  });

  test('that gets a stale value', async () => {
    jest.useFakeTimers();
    const find = inner({ ttl: 10, staleWhileRevalidate: '1h' });
    await find();
    jest.advanceTimersByTime(10);
    await expectFollows(outerOver(find));
  });

  test('that is bypassed', () => {
    const find = inner();
    return expectFollows(outerOver(() => uncached(find)));
  });

  test('that is then evicted', () => {
    const find = memoize(async (id) => id, { max: 1, ...tags });
    return expectFollows(outerOver(() => find(1).then(() => cacheOf(find).clear())));
  });

  test('through a @Dedupe and two more layers', () =>
    expectFollows(outerOver(dedupe(outerOver(outerOver(inner()))))));

  test.each(['class', 'request', 'cluster'])('in %s scope', (scope) => {
    const find = inner({
      scope,
      ...(scope === 'cluster' && { name: `inner ${Object.keys(tags)}`, ttl: '1h' }),
    });
    return runInRequest(() => expectFollows(outerOver(find)));
  });

  test('that is an Observable, of which only the first value is taken', () => {
    const source = new Subject();
    const watch = memoize(() => source.asObservable(), tags);
    return expectFollows(outerOver(() => Promise.all([firstValueFrom(watch()), source.next(1)]).then(flush)));
  });

  test('inside the pipeline of an outer Observable', async () => {
    const [find, next] = [inner(), counter()];
    const first = memoize(() => from(flush()));
    first().subscribe();
    const outer = memoize(() =>
      first().pipe(
        mergeMap(() => find()),
        map(next),
      ),
    );
    await expectFollows(() => lastValueFrom(outer()));
  });

  test('inside the `then` of a query builder', () => {
    const [find, next] = [inner(), counter()];
    return expectFollows(memoize(() => ({ then: (resolve) => find().then(next).then(resolve) })));
  });

  test('has passed its tags on before its value arrives', async () => {
    const [find, next] = [inner(), counter()];
    await expectFollows(memoize(() => find().then(next)));
  });
});

test('an inner call that throws passes its tags on', async () => {
  const fail = () => {
    throw new Error('no such user');
  };
  await expectFollows(outerOver(memoize(async () => fail(), { tags: ['inner'] })));
  const find = memoize(fail, { tags: ['inner'] });
  await expectFollows(outerOver(async () => find()));
});

test('a call that comes after an inner tag was invalidated does not join the outer run', async () => {
  const { runs, load } = backend();
  const find = memoize(() => 1, { tags: ['inner'] });
  const page = memoize(async () => (find(), load()));
  const before = page();
  invalidateTags('inner');
  const after = page();
  runs.forEach((run, i) => run.resolve(i));
  expect([await before, await after, await page()]).toEqual([0, 1, 1]);
});

test('a member that turns out to be asynchronous only later loses no tag', async () => {
  const [find, next] = [memoize(() => 1, { tags: ['inner'] }), counter()];
  const mixed = memoize((later) => (later ? flush().then(find).then(next) : 0));
  mixed(false);
  await mixed(true);
  invalidateTags('inner');
  expect(await mixed(true)).toBe(2);
  await expectFollows(() => mixed(true));
});

test('deleting by member and expiry do not pass, and `follow: false` takes nothing on', async () => {
  jest.useFakeTimers();
  const find = memoize(async () => 1, { tags: ['inner'], ttl: 10 });
  const [follower, report] = [outerOver(find), outerOver(find, { follow: false })];
  await Promise.all([follower(), report()]);
  cacheOf(find).clear();
  jest.advanceTimersByTime(10);
  expect(await follower()).toBe(1);
  invalidateTags('inner');
  expect([await follower(), await report()]).toEqual([2, 1]);
});

test('an outer run whose inner tags cannot be read is not kept', async () => {
  const outer = outerOver(memoize(() => 1, { tags: () => 7 }));
  expect([await outer(), await outer(), takeCodes()]).toEqual([
    1,
    2,
    ['MEMOKIT_CALLBACK', 'MEMOKIT_CALLBACK'],
  ]);
});

test.each([
  ['its own tag', () => invalidateTags('outer')],
  ['delete', (outer) => cacheOf(outer).delete()],
])(
  'after %s a memoized caller shares an older @Dedupe run, and does not keep its result',
  async (_, invalidate) => {
    const { runs, load } = backend();
    const shared = dedupe(load);
    const outer = memoize(async () => shared(), { tags: ['outer'] });
    shared();
    invalidate(outer);
    const call = outer();
    runs[0].resolve('old');
    expect([await call, runs.length, cacheOf(outer).has()]).toEqual(['old', 1, false]);
  },
);

test('work that outlives its run adds nothing to it, and does not keep it alive', async () => {
  const gate = deferred();
  const find = memoize(() => 1, { tags: ['late'] });
  let timer;
  const outer = memoize(
    async (_arg) => {
      timer = setTimeout(() => {}, 60_000);
      gate.promise.then(find);
      return {};
    },
    () => 1,
  );
  const refs = await (async (arg) => [new WeakRef(arg), new WeakRef(await outer(arg))])({});
  gate.resolve();
  await flush();
  invalidateTags('late');
  expect(cacheOf(outer).has()).toBe(true);
  cacheOf(outer).clear();
  await collectGarbage();
  clearTimeout(timer);
  expect(refs.map((ref) => ref.deref())).toEqual([undefined, undefined]);
});

test('a deep recursion with diamonds follows its deepest tag, and is checked without recursion', async () => {
  const next = counter();
  const level = memoize((n) => (n > 1 && level(n - 1) + level(n - 2), next()), {
    tags: (n) => [`level:${n}`],
    max: Infinity,
  });
  for (let n = 0; n <= 30_000; n++) level(n);
  invalidateTags('unrelated');
  expect(cacheOf(level).has(30_000)).toBe(true);
  invalidateTags('level:0');
  expect([cacheOf(level).has(30_000), cacheOf(level).has(1)]).toEqual([false, true]);
});

test.each([1, 2, 3, 8, 9])(
  'a deep recursion with diamonds over only %p tags follows each of them',
  (count) => {
    const row = memoize((id) => id, { tags: (id) => [`row:${id}`] });
    const level = memoize((n) => (n > 1 && [level(n - 1), level(n - 2)], row(n % count)), { max: Infinity });
    for (let id = 0; id < count; id++) {
      for (let n = 0; n <= 1000; n++) level(n);
      invalidateTags('unrelated');
      expect([count + 1, 1000].map((n) => cacheOf(level).has(n))).toEqual([true, true]);
      invalidateTags(`row:${id}`);
      expect([count + 1, 1000].map((n) => cacheOf(level).has(n))).toEqual([false, false]);
    }
  },
);

test.each([
  [100_000, 1, []],
  [100_001, 2, ['MEMOKIT_TOO_MANY_TAGS']],
])('a run that takes on %p tags', (count, runs, codes) => {
  const next = counter();
  const find = memoize((id) => id, { tags: (id) => [`row:${id}`, 'row:0'] });
  const all = memoize(() => {
    for (let id = 0; id < count; id++) find(id);
    return next();
  });
  expect([all(), all(), takeCodes()]).toEqual([1, runs, codes]);
});

test('entries stay valid through any number of other invalidations, read or not', () => {
  class Order {
    @Memoize({ tags: ['order'] }) get total() {
      return {};
    }
  }
  const [order, find] = [new Order(), memoize(() => ({}), { tags: ['order'] })];
  const before = [order.total, find()];
  for (let i = 0; i < 50_000; i++) invalidateTags(`other:${i}`);
  expect([order.total === before[0], find() === before[1]]).toEqual([true, true]);
});

describe('deps', () => {
  class Order {
    price = 10;
    @Memoize({ deps: (order) => [order.price] }) get subtotal() {
      return this.price;
    }
    @Memoize get total() {
      return this.subtotal + 1;
    }
    @Memoize label(unit) {
      return `${this.total} ${unit}`;
    }
  }

  test.each([false, true])('pass to synchronous outer members, after an inner hit: %p', (warm) => {
    const order = new Order();
    if (warm) expect(order.subtotal).toBe(10);
    expect([order.label('€'), order.label('€')]).toEqual(['11 €', '11 €']);
    order.price = 20;
    expect([order.label('€'), order.total]).toEqual(['21 €', 21]);
  });

  test('are seen by Vue and MobX through an outer hit', () => {
    const [vue, mobx] = [reactive(new Order()), makeObservable(new Order(), { price: observable })];
    const seen = [vue.total, mobx.total];
    const shown = computed(() => vue.total);
    const stop = autorun(() => seen.push(mobx.total));
    seen.push(shown.value);
    vue.price = 20;
    runInAction(() => (mobx.price = 30));
    stop();
    expect([...seen, shown.value]).toEqual([11, 11, 11, 11, 31, 21]);
  });
});

describe('cycles', () => {
  beforeEach(() => jest.useFakeTimers());

  test('a method that retries by calling itself runs on its own after a second', async () => {
    const next = counter();
    const retrying = memoize(async () => (await undefined, next() < 2 ? retrying() : 'done'), {
      name: 'retrying',
    });
    const call = retrying();
    await jest.advanceTimersByTimeAsync(999);
    expect(takeReports()).toEqual([]);
    await jest.advanceTimersByTimeAsync(1);
    expect([await call, cacheOf(retrying).peek()]).toEqual(['done', 'done']);
    expect(takeReports()).toMatchObject([
      { code: 'MEMOKIT_CYCLE', message: expect.stringMatching(/^retrying: /) },
    ]);
  });

  test('two records that load each other both finish', async () => {
    const loading = new Set();
    const load = memoize(async (id) => {
      if (loading.has(id)) return id;
      loading.add(id);
      await undefined;
      return [id, await load(id === 'a' ? 'b' : 'a')];
    });
    const calls = Promise.all([load('a'), load('b')]);
    await jest.advanceTimersByTimeAsync(1000);
    expect([await calls, takeCodes()]).toEqual([
      [
        ['a', ['b', 'a']],
        ['b', 'a'],
      ],
      ['MEMOKIT_CYCLE'],
    ]);
  });

  test('an Observable that retries by calling itself finishes', async () => {
    const next = counter();
    const retrying = memoize(() =>
      from(Promise.resolve()).pipe(mergeMap(() => (next() < 2 ? retrying() : of('done')))),
    );
    const call = lastValueFrom(retrying());
    await jest.advanceTimersByTimeAsync(1000);
    expect([await call, takeCodes()]).toEqual(['done', ['MEMOKIT_CYCLE']]);
  });

  test('a @Dedupe is reported, and does not run twice', async () => {
    const next = counter();
    const once = dedupe(async () => (next(), await undefined, once()));
    once();
    await jest.advanceTimersByTimeAsync(5000);
    expect([next(), takeCodes()]).toEqual([2, ['MEMOKIT_CYCLE']]);
  });

  test('a listener that re-enters, and a slow diamond, go on joining', async () => {
    const { runs, load } = backend();
    let heard;
    const cached = memoize(async () => (await undefined, (heard = cached()), load()));
    const shared = memoize(() => new Promise((resolve) => setTimeout(resolve, 5000, 'slow')));
    const diamond = memoize(async () => Promise.all([shared(), outerOver(shared)()]));
    const calls = [cached(), diamond()];
    await jest.advanceTimersByTimeAsync(900);
    runs[0].resolve('once');
    await jest.advanceTimersByTimeAsync(5000);
    expect([await Promise.all([...calls, heard]), runs.length]).toEqual([['once', ['slow', 1], 'once'], 1]);
  });
});

test('without context, synchronous nesting is still followed', async () => {
  configure({ context: false });
  const [find, next] = [memoize(async () => 1, { resultTags: () => ['inner'] }), counter()];
  await expectFollows(memoize(() => find().then(next)));
  const late = outerOver(find);
  await late();
  invalidateTags('inner');
  expect(await late()).toBe(1);
});

describe('a value with many tags', () => {
  function large(name, size) {
    const row = memoize((id) => id, { tags: (id) => [`${name}:${id}`] });
    const chain = memoize((n) => row(n) + (n && chain(n - 1)), { max: Infinity });
    const all = memoize(() => (Array.from({ length: size }, (_, n) => chain(n)), {}));
    return [all, all()];
  }

  test('needs no look at them after an invalidation that is none of its own', () => {
    const [all, value] = large('looked', 2000);
    invalidateTags('unrelated');
    all();
    const lookUps = jest.spyOn(Map.prototype, 'get');
    invalidateTags('unrelated');
    const [again, count] = [all(), lookUps.mock.calls.length];
    expect([again === value, count < 10]).toEqual([true, true]);
  });

  test.each([0, 1999])(
    'outlives any number of those and one of another such value, but not that of tag %p',
    (id) => {
      const [[all, value], [other]] = [large('own', 2000), large('other', 2000)];
      for (let i = 0; i < 40_000; i++) {
        invalidateTags(`unrelated:${i}`);
        if (i % 1000 === 0) void [all(), other()];
      }
      invalidateTags('other:7');
      expect(all()).toBe(value);
      invalidateTags(`own:${id}`);
      expect(all()).not.toBe(value);
    },
  );
});

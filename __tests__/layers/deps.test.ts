import { computed, reactive, toRaw } from '@vue/reactivity';
import { cacheOf, Memoize, memoize } from 'memokit';
import { autorun, makeObservable, observable, runInAction } from 'mobx';
import { counter, takeCodes } from '../support';

class Order {
  prices = [10];
  discount = 0;
  runs = counter();

  @Memoize({ deps: (order) => [order.prices, order.discount] })
  get total() {
    this.runs();
    return this.prices.reduce((sum, price) => sum + price, -this.discount);
  }
}

test("a changed item clears that instance's cache", () => {
  const [order, other] = [new Order(), new Order()];
  expect([order.total, order.total, other.total]).toEqual([10, 10, 10]);
  order.discount = 3;
  expect(cacheOf(order, 'total').has()).toBe(false);
  expect([order.total, other.total, order.runs(), other.runs()]).toEqual([7, 10, 3, 2]);
});

test('deps may return one array that changes; bad deps run uncached', () => {
  const next = counter();
  class Report {
    inputs = [NaN];
    @Memoize({ deps: (report) => report.inputs }) page(_number) {
      return next();
    }
  }
  const report = new Report();
  expect([report.page(1), report.page(2), report.page(1)]).toEqual([1, 2, 1]);
  report.inputs.push(1);
  expect([report.page(1), report.page(2)]).toEqual([3, 4]);
  report.inputs = 'oops';
  expect([report.page(1), report.page(1), takeCodes()]).toEqual([
    5,
    6,
    ['MEMOKIT_CALLBACK', 'MEMOKIT_CALLBACK'],
  ]);
});

test('a Vue reactive object stays right and tracked, through the proxy and its raw object', () => {
  const order = reactive(new Order());
  expect([order.total, toRaw(order).total]).toEqual([10, 10]);
  const shown = computed(() => order.total);
  expect(shown.value).toBe(10);
  order.prices = [10, 5];
  expect([shown.value, toRaw(order).total]).toEqual([15, 15]);
  toRaw(order).discount = 1;
  expect(order.total).toBe(14);
});

test('a MobX observable stays right and tracked', () => {
  const order = makeObservable(new Order(), { prices: observable, discount: observable });
  const seen = [order.total];
  const stop = autorun(() => seen.push(order.total));
  runInAction(() => (order.discount = 2));
  runInAction(() => (order.prices = [20]));
  stop();
  expect([seen, order.runs()]).toEqual([[10, 10, 8, 18], 4]);
});

describe('in a memoized caller', () => {
  class Basket {
    items = [];
    reads = 0;
    @Memoize({ deps: (basket) => (basket.reads++, [basket.items]) }) get total() {
      return this.items.reduce((sum, item) => sum + item, 0);
    }
  }

  test('an object that the caller fills as it goes does not keep it from hitting', () => {
    const runningTotals = jest.fn((count) => {
      const scratch = new Basket();
      return Array.from({ length: count }, (_, i) => {
        const { total } = scratch;
        scratch.items = [...scratch.items, i + 1];
        return total;
      });
    });
    const cached = memoize(runningTotals);
    expect([cached(3), cached(3), runningTotals.mock.calls.length]).toEqual([[0, 1, 3], [0, 1, 3], 1]);
  });

  test('a later change to what it has filled is still seen', () => {
    const basket = new Basket();
    const cached = memoize(() => [basket.total, (basket.items = [1]), basket.total]);
    expect(cached()).toBe(cached());
    basket.items = [5];
    expect(cached()[0]).toBe(5);
  });

  test.each([2, 100])(
    'a recursion over %p such objects reads each about once for a state, and follows all',
    (count) => {
      const baskets = Array.from({ length: count }, () => new Basket());
      const paths = memoize(
        (n) => baskets[n % count].total + (n < 2 ? 1 : Math.max(paths(n - 1), paths(n - 2))),
      );
      for (let n = 0; n <= 1000; n++) paths(n);
      expect(baskets[0].reads).toBeLessThan(6 * 1000);
      baskets[1].items = [1];
      expect(cacheOf(paths).has(1000)).toBe(false);
    },
  );

  test('a chain with an object for each link reads each a few times', () => {
    const baskets = Array.from({ length: 1000 }, () => new Basket());
    const sum = memoize((n) => baskets[n].total + (n && sum(n - 1)));
    sum(999);
    expect(baskets.reduce((reads, basket) => reads + basket.reads, 0)).toBeLessThan(6 * 1000);
    baskets[0].items = [7];
    expect(sum(999)).toBe(7);
  });
});

import { computed, reactive, toRaw } from '@vue/reactivity';
import { cacheOf, Memoize } from 'memokit';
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

// Random schedules for Observables, whose calls, subscriptions and values each come at a time of their own.
import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import {
  addTags,
  cacheOf,
  configure,
  dedupe,
  inTransaction,
  invalidateAll,
  invalidateTags,
  memoize,
} from 'memokit';
import { concat, defer, from } from 'rxjs';
import { deferred, flush, reports, takeReports } from '../support';
import { listingStore } from '../support/listing-store';
import { checkSchedules, maybe, pick, play, rarely, step } from '../support/schedules';

const requests = new AsyncLocalStorage();

const STACKS = {
  alone: (method, options) => memoize(method, options),
  overDedupe: (method, options) => memoize(dedupe(method), options),
  underDedupe: (method, options) => dedupe(memoize(method, options)),
  returned: (method, options) => ((inner) => memoize(() => inner()))(memoize(method, options)),
  deferred: (method, options) => ((inner) => memoize(() => defer(inner)))(memoize(method, options)),
};

/** One row, and a member that gives it in two parts. */
class World {
  version = 0;
  /** What the loads wait for, in the order of their parts. */
  gates = [];
  calls = [];
  subscriptions = [];

  constructor({ stack, tagging, isEager, ...options }, store) {
    this.store = Object.assign(store, { isCut: false });
    this.tagging = tagging;
    this.isEager = isEager;
    this.isOneCache = stack === 'alone' && tagging !== 'inner';
    this.row = memoize(async () => this.read(), { tags: ['row'] });
    const named = { tags: { tags: ['row'] }, resultTags: { resultTags: () => ['row'] } }[tagging];
    const method = isEager ? () => this.load() : () => defer(() => this.load());
    this.member = STACKS[stack](method, { ...options, ...named });
  }

  read() {
    return { ...requests.getStore(), version: this.version };
  }

  load() {
    const reading = this.tagging === 'inner' ? this.row() : this.read();
    const gates = [deferred(), deferred()];
    this.gates.push(gates);
    const parts = gates.map(async ({ promise }, part) => {
      await promise;
      if (this.tagging === 'addTags') addTags('row');
      return { ...(await reading), part };
    });
    for (const part of parts) part.catch(() => {});
    return concat(...parts.map((part) => from(part)));
  }

  within(tenant, isUncommitted, action) {
    requests.run({ tenant, isUncommitted }, () => (isUncommitted ? inTransaction(action) : action()));
  }

  call(tenant, isUncommitted, subscribesLater) {
    const call = { tenant, isUncommitted, version: this.version };
    this.within(tenant, isUncommitted, () => void this.calls.push({ ...call, observable: this.member() }));
    if (!subscribesLater) this.subscribe(0, isUncommitted);
  }

  subscribe(age, isUncommitted) {
    const call = pick(this.calls.toReversed(), age);
    if (!call) return;
    const subscription = { call, isUncommitted, values: [], end: undefined };
    this.subscriptions.push(subscription);
    this.within(call.tenant, isUncommitted, () => {
      subscription.handle = call.observable.subscribe({
        next: (value) => subscription.values.push(value),
        error: (error) => (subscription.end = error.code ?? error.message),
        complete: () => (subscription.end = 'complete'),
      });
    });
  }

  unsubscribe(index) {
    const subscription = pick(
      this.subscriptions.filter(({ end }) => !end),
      index,
    );
    subscription?.handle.unsubscribe();
    if (subscription) subscription.end = 'left';
  }

  advance(index, fails) {
    const gate = pick(
      this.gates.filter(({ length }) => length),
      index,
    )?.shift();
    if (fails) gate?.reject(new Error('down'));
    else gate?.resolve();
  }

  write(how) {
    this.version++;
    if (how === 'all') invalidateAll();
    else if (how === 'clear' && this.isOneCache) cacheOf(this.member).clear();
    else invalidateTags('row');
  }

  /** Another process writes, and this one does not hear of it within the guarantee's bound. */
  writeUnheard() {
    this.store.isCut = true;
    this.version++;
    return this.tick(2000);
  }

  invalidateOther() {
    invalidateTags('other');
  }

  tick(ms) {
    return jest.advanceTimersByTimeAsync(ms);
  }

  flush() {
    return flush();
  }

  async finish() {
    do {
      for (const gate of this.gates.flatMap((gates) => gates.splice(0))) gate.resolve();
      await flush();
    } while (this.gates.some(({ length }) => length));
  }

  violations() {
    return this.subscriptions.flatMap(({ call, isUncommitted, values, end }) => {
      const mayBeUncommitted = isUncommitted || (call.isUncommitted && this.isEager);
      const rules = {
        'a value came back after it was invalidated': values.some(({ version }) => version < call.version),
        "another tenant's value": values.some(({ tenant }) => tenant !== call.tenant),
        "a transaction's value": !mayBeUncommitted && values.some((it) => it.isUncommitted),
        'a transaction missed its own data':
          call.isUncommitted && isUncommitted && values.some((it) => !it.isUncommitted),
        'a part is missing or repeated':
          values.some(({ part }, i) => part !== i) || (end === 'complete' && values.length < 2),
        [`it ended with ${end}`]: !['complete', 'left', 'down', 'MEMOKIT_TIMEOUT'].includes(end),
      };
      return Object.keys(rules).filter((rule) => rules[rule]);
    });
  }
}

const anyOptions = fc.record({
  stack: fc.constantFrom('alone', ...Object.keys(STACKS)),
  tagging: fc.constantFrom('addTags', 'addTags', 'tags', 'resultTags', 'inner'),
  isEager: fc.boolean(),
  ttl: fc.constantFrom(100, 60_000),
  staleWhileRevalidate: maybe(undefined, 5000),
  staleIfError: maybe(undefined, 5000),
  timeout: maybe(undefined, 500),
  retryAfter: maybe(undefined, 500),
  softTimeout: maybe(undefined, 100),
  clone: rarely,
});

const options = anyOptions.map((chosen) => ({
  ...chosen,
  softTimeout: chosen.staleIfError && chosen.softTimeout,
}));

const index = fc.nat(3);
const steps = fc.array(
  fc.oneof(
    step(8, 'call', fc.constantFrom('a', 'a', 'a', 'b'), rarely, fc.boolean()),
    step(5, 'subscribe', index, rarely),
    step(2, 'unsubscribe', index),
    step(6, 'advance', index, rarely),
    step(4, 'write', maybe(undefined, 'all', 'clear')),
    step(1, 'writeUnheard'),
    step(1, 'invalidateOther'),
    step(1, 'tick', fc.constantFrom(150, 1100, 31_000)),
    step(6, 'flush'),
  ),
  { maxLength: 30, size: 'max' },
);

afterEach(() => configure({ store: undefined }));

test("no schedule gives a subscriber an outdated value or another's, or strands it", async () => {
  jest.useFakeTimers();
  const onError = (error) => error.cause?.message === 'cut off' || reports.push(error);
  configure({ onError, partition: () => requests.getStore().tenant });
  const schedule = async (chosen, script) => {
    const store = listingStore();
    store.sync = store.ping = async () => {
      if (store.isCut) throw new Error('cut off');
    };
    configure({ store });
    await flush();
    const world = new World(chosen, store);
    const unhandled = await play(world, script);
    const unexpected = takeReports().filter(({ code }) => !/REFRESH_FAILED|TIMEOUT|SLOW_RUN/.test(code));
    expect([...world.violations(), ...unhandled, ...unexpected]).toEqual([]);
  };
  await checkSchedules([options, steps], schedule, { seed: 9, usually: 300 });
}, 7_200_000);

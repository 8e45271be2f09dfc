// Random schedules for Observables, whose calls, subscriptions and values each come at a time of their own.
import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import {
  addTags,
  cacheOf,
  configure,
  dedupe,
  inTransaction,
  Invalidate,
  invalidateAll,
  invalidateTags,
  memoize,
} from 'memokit';
import { concat, defer, from, lastValueFrom, mergeAll, retry, toArray } from 'rxjs';
import { deferred, flush, takeReports } from '../support';
import { reachableStore, reportUnlessCut } from '../support/listing-store';
import { checkSchedules, maybe, pick, play, rarely, step } from '../support/schedules';

const requests = new AsyncLocalStorage();
const handled = (promise) => (promise.catch(() => {}), promise);

class Writer {
  @Invalidate({ tags: ['row'] }) write(work) {
    return work();
  }
}

/** An outer member that waits for all the parts, and tries once more if they fail. */
function awaiting(inner) {
  const outer = memoize((signal) => lastValueFrom(inner(signal).pipe(toArray(), retry(1))));
  return (signal) => from(handled(outer(signal))).pipe(mergeAll());
}

/** What stands around the member. */
const STACKS = {
  alone: (member) => member,
  underDedupe: dedupe,
  returned: (inner) => memoize((signal) => inner(signal)),
  deferred: (inner) => memoize((signal) => defer(() => inner(signal))),
  awaiting,
};

const BYPASSES = {
  transaction: inTransaction,
  write: (work) => new Writer().write(work),
};

/** One row, and a member that gives it in two parts. */
class World {
  version = 0;
  /** What the loads wait for, in the order of their parts. */
  gates = [];
  calls = [];
  subscriptions = [];
  finished = deferred();

  constructor({ stack, isOverDedupe, tagging, isEager, hasSignals, ...options }, store) {
    this.store = store;
    this.tagging = tagging;
    this.readsOnCall = isEager || stack === 'awaiting';
    this.hasSignals = hasSignals;
    this.isOneCache = stack === 'alone' && !isOverDedupe && tagging !== 'inner';
    this.row = memoize(async () => this.read(), { tags: ['row'] });
    const named = { tags: { tags: ['row'] }, resultTags: { resultTags: () => ['row'] } }[tagging];
    const method = isEager ? () => this.load() : () => defer(() => this.load());
    this.cached = memoize(isOverDedupe ? dedupe(method) : method, { ...options, ...named });
    this.member = STACKS[stack](this.cached);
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
    return concat(...parts.map((part) => from(handled(part))));
  }

  /** A transaction or a write stays open until the schedule has finished. */
  within(tenant, bypass, action) {
    const work = () => (action(), this.finished.promise);
    requests.run({ tenant, isUncommitted: !!bypass }, () => (bypass ? BYPASSES[bypass](work) : action()));
  }

  call(tenant, bypass, subscribesLater) {
    const call = { tenant, bypass, version: this.version, controller: new AbortController() };
    const signal = this.hasSignals ? call.controller.signal : undefined;
    this.within(tenant, bypass, () => this.calls.push({ ...call, observable: this.member(signal) }));
    if (!subscribesLater) this.subscribe(0, bypass);
  }

  abort(index) {
    pick(this.calls, index)?.controller.abort(new Error('aborted'));
  }

  refresh() {
    const args = [this.hasSignals ? new AbortController().signal : undefined];
    this.within('a', undefined, () =>
      cacheOf(this.cached)
        .refresh(...args)
        .subscribe({ error() {} }),
    );
  }

  subscribe(age, bypass) {
    const call = pick(this.calls.toReversed(), age);
    if (!call) return;
    const subscription = { call, bypass, values: [], end: undefined };
    this.subscriptions.push(subscription);
    this.within(call.tenant, bypass, () => {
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
    else if (how === 'clear' && this.isOneCache) cacheOf(this.cached).clear();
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
    this.finished.resolve();
  }

  violations() {
    return this.subscriptions.flatMap(({ call, bypass, values, end }) => {
      const mayBeUncommitted = bypass || (call.bypass && this.readsOnCall);
      const rules = {
        'a value came back after it was invalidated': values.some(({ version }) => version < call.version),
        "another tenant's value": values.some(({ tenant }) => tenant !== call.tenant),
        "a transaction's value": !mayBeUncommitted && values.some((it) => it.isUncommitted),
        'a transaction missed its own data':
          call.bypass === 'transaction' && bypass === 'transaction' && values.some((it) => !it.isUncommitted),
        'a part is missing or repeated':
          values.some(({ part }, i) => part !== i) || (end === 'complete' && values.length < 2),
        [`it ended with ${end}`]: !['complete', 'left', 'down', 'aborted', 'MEMOKIT_TIMEOUT'].includes(end),
      };
      return Object.keys(rules).filter((rule) => rules[rule]);
    });
  }
}

const anyOptions = fc.record({
  stack: fc.constantFrom('alone', ...Object.keys(STACKS)),
  tagging: fc.constantFrom('addTags', 'addTags', 'tags', 'resultTags', 'inner'),
  isEager: fc.boolean(),
  isOverDedupe: rarely,
  hasSignals: rarely,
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
const bypass = maybe(undefined, undefined, undefined, undefined, ...Object.keys(BYPASSES));
const steps = fc.array(
  fc.oneof(
    step(8, 'call', fc.constantFrom('a', 'a', 'a', 'b'), bypass, fc.boolean()),
    step(5, 'subscribe', index, bypass),
    step(2, 'unsubscribe', index),
    step(6, 'advance', index, rarely),
    step(4, 'write', maybe(undefined, 'all', 'clear')),
    step(1, 'writeUnheard'),
    step(1, 'invalidateOther'),
    step(1, 'abort', index),
    step(1, 'refresh'),
    step(1, 'tick', fc.constantFrom(150, 1100, 31_000)),
    step(6, 'flush'),
  ),
  { maxLength: 30, size: 'max' },
);

afterEach(() => configure({ store: undefined }));

test("no schedule gives a subscriber an outdated value or another's, or strands it", async () => {
  jest.useFakeTimers();
  configure({ onError: reportUnlessCut, partition: () => requests.getStore().tenant });
  const schedule = async (chosen, script) => {
    const store = reachableStore();
    configure({ store });
    await flush();
    const world = new World(chosen, store);
    const unhandled = await play(world, script);
    const unexpected = takeReports().filter(({ code }) => !/REFRESH_FAILED|TIMEOUT|SLOW_RUN/.test(code));
    expect([...world.violations(), ...unhandled, ...unexpected]).toEqual([]);
  };
  await checkSchedules([options, steps], schedule, { seed: 9, usually: 150 });
}, 7_200_000);

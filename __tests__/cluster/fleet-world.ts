import { batch, cacheOf, configure, invalidateAll, invalidateTags, memoize } from 'memokit';
import { deferred, flush } from '../support';
import { pick } from '../support/schedules';
import { SimulatedStore } from './simulated-store';

const BOUND_MS = 2000;
/** No schedule makes this many calls, or needs this many round trips in no time. */
const ENDLESS = 2000;

/** One process with a member on a store and maybe a page on that, and a history. Other processes act on the server. */
export class FleetWorld {
  order = 0;
  runs = [];
  callers = [];
  versions = { a: 0, b: 0 };
  writes = [];
  leasesElsewhere = [];
  lookUps = 0;
  store = new SimulatedStore();

  constructor({ isBatch, tagsComeLate, isUnstorable, usesSet, saysWhatItHeard, offline, page, ...options }) {
    for (const each of [options, page]) if (each && !each.staleIfError) each.softTimeout = undefined;
    const store = Object.assign(this.store, { offline });
    if (saysWhatItHeard) store.hasHeard = (lease) => parseInt(lease) <= store.heard;
    configure({ store });
    Object.assign(this, { options, isUnstorable, hasPage: !!page, usesSet: usesSet && !page });
    this.skipsMemory = !options.local && (!page || (page.scope && !page.local));
    // A name's cache lasts as long as the process, with its first `max`, so names are not made up for each world.
    this.name = `row ${isBatch} ${options.max}`;
    // A call that is made again without end never lets the test go on, unless it is stopped from within.
    const key = (key) => (++this.lookUps > ENDLESS ? this.lookUps : key);
    const all = {
      ...options,
      scope: 'cluster',
      name: this.name,
      key,
      ...(tagsComeLate ? { resultTags: ({ key }) => [key] } : { tags: (key) => [key] }),
    };
    const load = (key, signal) => this.startRun(key, signal);
    const row = isBatch
      ? batch((keys, signal) => keys.map((key) => load(key, signal)), all)
      : memoize(load, all);
    this.cache = cacheOf(row);
    const find = isBatch ? async (key, ...rest) => (await row([key], ...rest))[0] : row;
    const ofPage = page?.scope ? { ...page, key, name: 'page' } : { ...page, key, local: undefined };
    this.find = page ? memoize((key, ...rest) => find(key, ...rest), ofPage) : find;
  }

  rowOf(key) {
    return { key, version: this.versions[key] };
  }

  /** From now on that version is due. With a `clock` another process has invalidated. */
  invalidated({ key, version }, clock) {
    this.writes.push({ key, version, at: ++this.order, clock, time: Date.now() });
  }

  change(key) {
    this.versions[key]++;
    return this.rowOf(key);
  }

  startRun(key, signal) {
    const run = { ...deferred(), key, value: this.rowOf(key) };
    if (this.isUnstorable) run.value.isUnstorable = 1n;
    signal?.addEventListener('abort', () => run.reject(signal.reason));
    this.runs.push(run);
    return run.promise;
  }

  call(key, hasSignal) {
    const { heard } = this.store;
    const controller = hasSignal ? new AbortController() : undefined;
    const caller = { key, at: ++this.order, time: Date.now(), heard, controller };
    this.callers.push(caller);
    this.find(key, ...(controller ? [controller.signal] : [])).then(
      (value) => (caller.outcome = { value }),
      (error) => (caller.outcome = { error }),
    );
  }

  settle(index, fails) {
    const run = pick(
      this.runs.filter(({ isSettled }) => !isSettled),
      index,
    );
    if (run) Object.assign(run, { isSettled: true })[fails ? 'reject' : 'resolve'](fails ? run : run.value);
  }

  abort(index) {
    const caller = pick(
      this.callers.filter(({ controller, outcome }) => controller && !outcome),
      index,
    );
    caller?.controller.abort(caller);
  }

  /** One that succeeds counts as an invalidation by member. */
  refresh(key) {
    const row = this.change(key);
    this.cache.refresh(key).then(
      () => this.hasPage || this.invalidated(row),
      () => {},
    );
  }

  /** Invalidating by member does not reach a page. */
  write(key, how) {
    this.invalidated(this.change(key));
    if (this.usesSet) this.cache.set([key], this.rowOf(key));
    else if (how === 'all') invalidateAll();
    else if (how === 'tag' || this.hasPage) invalidateTags(key);
    else if (how === 'delete') this.cache.delete(key);
    else this.cache.clear();
  }

  writeElsewhere(key, how) {
    // Nothing orders a value from `set` and another process's write.
    if (this.usesSet) return;
    const prefix = { delete: 'memokit:key:', clear: 'memokit:cache:' }[how];
    const ownTag = prefix && !this.hasPage && this.ownTag(key, prefix);
    const tags = how === 'all' ? ['memokit:all', 'memokit:members'] : [ownTag || key];
    this.invalidated(this.change(key), this.store.invalidateElsewhere(tags));
  }

  /** Other processes name an entry as this one has. */
  requestFor(key) {
    return [...this.store.requests.values()].find(
      ({ id }) => id.includes(this.name) && id.endsWith(`"${key}"`),
    );
  }

  ownTag(key, prefix) {
    return this.requestFor(key)?.tags.find((tag) => tag.startsWith(prefix));
  }

  loadElsewhere(key, isRefresh) {
    const request = this.requestFor(key);
    const maxAge = isRefresh ? 0 : this.options.ttl;
    const lease = request && this.store.server.read({ ...request, maxAge, seize: isRefresh }).lease;
    if (!lease) return;
    const value = isRefresh ? this.change(key) : this.rowOf(key);
    this.leasesElsewhere.push({ ...request, lease, value, isRefresh });
  }

  settleElsewhere(fails) {
    const { id, lease, tags, value, isRefresh } = this.leasesElsewhere.shift() ?? {};
    if (!id) return;
    const { ttl, staleIfError = 0, staleWhileRevalidate = 0 } = this.options;
    const entry = {
      value: JSON.stringify(value),
      ttl,
      keepFor: ttl + Math.max(staleIfError, staleWhileRevalidate),
    };
    const isWritten = this.store.server.write(id, lease, [...tags, value.key], fails ? undefined : entry);
    if (!isRefresh || fails) return;
    const tag = isWritten ? `memokit:copy:${id}` : this.ownTag(value.key, 'memokit:key:');
    const clock = this.store.invalidateElsewhere([tag]);
    if (!this.hasPage && !this.usesSet) this.invalidated(value, clock);
  }

  async deliver(what) {
    await flush();
    this.store[what]();
    await flush();
  }

  cut(isCut) {
    this.store.isCut = isCut;
    this.wasCut ||= isCut;
  }

  async drain() {
    await flush();
    for (let trips = 0; this.store.roundTrip(); await flush())
      if (++trips > ENDLESS) throw new Error('the store was asked without end');
  }

  /** Unless the store is to seem hung, it answers several times within each of its timeouts. */
  async tick(ms, isHung) {
    for (let left = ms; left > 0; left -= 200) {
      await (isHung ? flush() : this.drain());
      jest.advanceTimersByTime(Math.min(left, 200));
    }
    await flush();
  }

  async finish() {
    this.cut(false);
    while (this.leasesElsewhere.length) this.settleElsewhere(false);
    // A run whose callers have left with a stale value may still be waiting for one of those leases.
    await this.tick(400);
    const isBusy = () =>
      this.runs.some(({ isSettled }) => !isSettled) || this.callers.some(({ outcome }) => !outcome);
    for (let ms = 0; ms < 10_000 && (await this.drain(), isBusy()); ms += 200) {
      this.runs.forEach(() => this.settle(0, false));
      await this.tick(200);
    }
    await Promise.all([this.store.sync(), this.drain()]);
    // These may leave a value in memory that the store never had, and which is no copy.
    const hasOnlyCopies = !this.isUnstorable && !this.usesSet && !this.store.offline;
    this.hasReplacedCopy = hasOnlyCopies && ['a', 'b'].some((key) => this.isReplaced(key));
    const closed = this.store.close();
    await this.drain();
    await closed;
    configure({ store: undefined });
  }

  /** Whether memory has a fresh value that the store has a newer one for. */
  isReplaced(key) {
    const stored = this.store.server.entry(this.requestFor(key)?.id);
    return !!stored && JSON.parse(stored.value).version > this.cache.peek(key)?.version;
  }

  violations() {
    if (this.lookUps > ENDLESS) return ['a call was made again without end'];
    const stored = [...this.store.server.entries.keys()].flatMap((id) => this.store.server.entry(id) ?? []);
    const isLeased = [...this.store.server.leases.keys()].some((id) => this.store.server.lease(id));
    const isOutdated = ({ key, version }) =>
      this.writes.some((write) => write.key === key && write.version > version);
    return [
      ...stored
        .filter(({ value }) => isOutdated(JSON.parse(value)))
        .map(() => 'an invalidated value is in the store'),
      ...(this.hasReplacedCopy ? ['a copy outlived the entry that it was made of'] : []),
      ...(isLeased && !this.wasCut ? ['a lease was not given back'] : []),
      ...this.callers.flatMap((caller) => this.faultOf(caller) ?? []),
    ];
  }

  faultOf(caller) {
    if (!caller.outcome) return 'a caller never settled';
    const { value, error } = caller.outcome;
    if (error === caller || error?.code === 'MEMOKIT_TIMEOUT') return undefined;
    if ((value ?? (this.runs.includes(error) && error)).key !== caller.key)
      return "a caller got another call's outcome";
    const counts = ({ at, clock, time }) =>
      at < caller.at &&
      (!clock ||
        this.skipsMemory ||
        clock <= caller.heard ||
        time + BOUND_MS + (this.store.offline ?? 0) <= caller.time);
    const missed = this.writes.find(
      (write) => write.key === caller.key && write.version > value?.version && counts(write),
    );
    return missed && 'an invalidated value came back';
  }
}

import { AsyncLocalStorage } from 'node:async_hooks';
import {
  addTags,
  batch,
  dedupe,
  inTransaction,
  Invalidate,
  invalidateAll,
  invalidateTags,
  memoize,
} from 'memokit';
import { deferred, flush } from '../support';

/** What an application keeps for each request: its tenant, and its database transaction. */
export const requests = new AsyncLocalStorage();

/** A row that has no tag, and that only a restore changes. */
const UNTAGGED = 'untagged';

class Writer {
  @Invalidate({ tags: (row) => [row] }) write(_row, work) {
    return work();
  }
}

/**
 * Members that call each other over a small database. Each answer lists the reads that it was built from,
 * and the checker knows nothing else. `order` numbers the events.
 */
export class Graph {
  order = 0;
  gates = [];
  callers = [];
  commits = [];
  transactions = [];
  writes = [];
  problems = [];

  /** A node calls only nodes before it. Node `i` reads the row `i:key` of the caller's tenant, from a replica if there is `lag`. */
  constructor(nodes, lag = 0) {
    this.lag = lag;
    this.nodes = [];
    for (const [index, node] of nodes.entries()) {
      const usable = this.nodes.filter((other) => node.kind !== 'sync' || other.kind === 'sync');
      const children = usable.length
        ? node.calls.map(([pick, key]) => [usable[pick % usable.length], key])
        : [];
      this.nodes.push(this.define({ ...node, index, children, reads: node.reads && node.shared === false }));
    }
  }

  /** A @Dedupe has no tags, so whoever caches its result has to name its rows. */
  rowsOf(node, key) {
    const beneath = node.children.flatMap(([child, own]) =>
      child.kind === 'dedupe' ? this.rowsOf(child, own ?? key) : [],
    );
    return node.reads ? [`${node.index}:${key}`, ...beneath] : beneath;
  }

  define(node) {
    const { kind, shared, options } = node;
    const rows = (key) => this.rowsOf(node, key);
    const tags = {
      resultTags: { resultTags: (_, key) => rows(key) },
      tags: rows('a').length ? { tags: rows } : {},
    }[node.tagsBy];
    const stale = options.ttl && {
      ttl: 100,
      [options.stale]: 1000,
    };
    const caching = {
      max: options.max,
      timeout: options.timeout,
      ...stale,
      ...tags,
      partition: !shared,
      key: options.key && ((key) => key),
    };
    const run = (key) => this.run(node, key);
    if (kind === 'sync') {
      node.call = memoize((key) => {
        const reads = [
          ...this.read(node, key),
          ...node.children.flatMap(([child, own]) => child.call(own ?? key)),
        ];
        this.addTags(node, key);
        return reads;
      }, caching);
    }
    if (kind === 'memoize') node.call = memoize(run, caching);
    if (kind === 'dedupe') node.call = dedupe(run, { partition: !shared });
    if (kind === 'batch') {
      const findMany = batch(async (keys) => {
        if (new Set(keys).size < keys.length) this.problems.push('a batch asked for an id twice');
        return Promise.all(keys.map(run));
      }, caching);
      node.call = (key, ...rest) => findMany([key, 'b'], ...rest).then(([reads]) => reads);
    }
    return node;
  }

  addTags(node, key) {
    if (node.tagsBy === 'addTags' && node.kind !== 'dedupe') addTags(...this.rowsOf(node, key));
  }

  read(node, key) {
    const { tenant, transaction } = requests.getStore();
    const row = node.reads ? `${node.index}:${key}` : UNTAGGED;
    const version = this.commitsOf(row).filter(({ time }) => time + this.lag <= Date.now()).length;
    return [
      { row, version, tenant, transaction: transaction?.isOpen ? transaction : undefined, sharedRuns: [] },
    ];
  }

  /** Oldest first. A restore changes every row. */
  commitsOf(row) {
    return this.commits.filter((commit) => (commit.row ?? row) === row);
  }

  /** `at` is when it was invalidated. */
  commit(row, at = ++this.order) {
    this.commits.push({ row, at, time: Date.now() });
    return this.commits.at(-1);
  }

  async run(node, key) {
    const reads = this.read(node, key);
    const pause = () => (this.gates.push(deferred()), this.gates.at(-1).promise);
    if (node.pauses & 1) await pause();
    for (const [child, own] of node.children)
      reads.push(...(await (async () => child.call(own ?? key))().catch(() => [])));
    if (node.pauses & 2) await pause();
    this.addTags(node, key);
    if (node.kind !== 'dedupe') return reads;
    const run = {};
    void flush().then(() => (run.endedAt = ++this.order));
    return reads.map((read) => ({ ...read, sharedRuns: [...read.sharedRuns, run] }));
  }

  call(pick, key, tenant, inside, withSignal) {
    // Later nodes have more beneath them, and are picked more often.
    const node = this.nodes.at(-1 - (pick % this.nodes.length));
    const transaction = inside ? this.transactions.findLast(({ isOpen }) => isOpen) : undefined;
    const write = inside && !transaction ? this.writes.findLast(({ isOpen }) => isOpen) : undefined;
    const controller = withSignal && node.kind !== 'sync' ? new AbortController() : undefined;
    const caller = {
      at: ++this.order,
      time: Date.now(),
      tenant,
      transaction,
      controller,
      ownCommit: write?.commit,
    };
    this.callers.push(caller);
    const call = async () => node.call(...(controller ? [key, controller.signal] : [key]));
    ((transaction ?? write)?.enter ?? ((action) => action()))(() =>
      requests.run({ tenant, transaction }, call),
    ).then(
      (reads) =>
        Object.assign(caller, {
          reads,
          settled: true,
          wasOpen: transaction?.isOpen,
          wasWriting: write?.isOpen,
        }),
      () => (caller.settled = true),
    );
  }

  /** A write overtakes a run of the lowest node, just before the highest is called. Chance alone seldom gets there. */
  overtake(key) {
    this.call(this.nodes.length - 1, key, 't1');
    this.write(0, key);
    this.call(0, key, 't1');
  }

  /** The lowest node has a stale value, and its next run fails beneath the highest. */
  async failBeneath(key) {
    this.call(this.nodes.length - 1, key, 't1');
    await this.drain();
    await this.tick(100);
    this.call(0, key, 't1');
    await flush();
    this.settle(0, true);
    await this.drain();
  }

  settle(pick, fails) {
    const [gate] = this.gates.splice(pick % this.gates.length, 1);
    if (fails) gate?.reject(new Error('down'));
    else gate?.resolve();
  }

  abort() {
    this.callers.findLast(({ controller, settled }) => controller && !settled)?.controller.abort();
  }

  write(pick, key, inside) {
    const row = `${pick % this.nodes.length}:${key}`;
    const transaction = inside && this.transactions.findLast(({ isOpen }) => isOpen);
    if (transaction) return transaction.enter(() => (transaction.rows.push(row), invalidateTags(row)));
    this.commit(row);
    invalidateTags(row);
  }

  restore() {
    this.commit(undefined);
    invalidateAll();
  }

  /** A method with @Invalidate reads, changes a row and reads again. It stays open for later calls. */
  async beginWrite(pick, key, readsFirst) {
    // Its own reads would need the primary.
    if (this.lag) return;
    const [write, row] = [{ isOpen: true, gate: deferred() }, `${pick % this.nodes.length}:${key}`];
    write.done = new Writer().write(
      row,
      () => ((write.enter = AsyncLocalStorage.snapshot()), write.gate.promise),
    );
    this.writes.push(write);
    this.call(0, key, 't1', readsFirst);
    await flush();
    write.commit = this.commit(row, Infinity);
    this.call(0, key, 't1', true);
  }

  async endWrite() {
    const write = this.writes.findLast(({ isOpen }) => isOpen);
    if (!write) return;
    await flush();
    write.isOpen = false;
    write.gate.resolve();
    await write.done;
    write.commit.at = ++this.order;
  }

  begin() {
    const transaction = { isOpen: true, rows: [], gate: deferred() };
    transaction.done = inTransaction(
      () => ((transaction.enter = AsyncLocalStorage.snapshot()), transaction.gate.promise),
    );
    this.transactions.push(transaction);
  }

  async end(commits) {
    const transaction = this.transactions.findLast(({ isOpen }) => isOpen);
    if (!transaction) return;
    await flush();
    transaction.isOpen = false;
    if (commits) for (const row of transaction.rows) this.commit(row);
    transaction.gate[commits ? 'resolve' : 'reject']();
    await transaction.done.catch(() => {});
  }

  flush() {
    return flush();
  }

  async tick(ms) {
    await flush();
    jest.advanceTimersByTime(ms);
  }

  async drain() {
    for (let quiet = 0; quiet < 2; await flush()) {
      quiet = this.gates.length ? 0 : quiet + 1;
      for (const gate of this.gates.splice(0)) gate.resolve();
    }
  }

  async finish() {
    await this.drain();
    while (this.transactions.some(({ isOpen }) => isOpen)) await this.end(false);
    while (this.writes.some(({ isOpen }) => isOpen)) await this.endWrite();
    // Repeats, and the checks that wait for them, must not reach the next schedule.
    jest.advanceTimersByTime(this.lag);
  }

  violations() {
    return [
      ...this.problems,
      ...this.callers.flatMap((caller) =>
        caller.settled
          ? (caller.reads ?? []).flatMap((read) => this.faultOf(caller, read) ?? [])
          : 'a caller never settled',
      ),
    ];
  }

  faultOf(caller, read) {
    // A synchronous member without tags stays cached in a transaction, and a shared one is read for all tenants.
    if (read.row !== UNTAGGED) {
      if (read.tenant !== caller.tenant) return "a caller got another partition's row";
      if (read.transaction && read.transaction !== caller.transaction) return 'an uncommitted row got out';
      if (caller.wasOpen && !read.transaction) return 'a transaction got a row from outside';
    }
    // A deduplicated run goes on being shared until it ends, whatever is invalidated.
    if (read.sharedRuns.some(({ endedAt }) => !(endedAt < caller.at))) return undefined;
    const missed = this.commitsOf(read.row).slice(read.version);
    if (caller.wasWriting && missed.includes(caller.ownCommit)) return 'a write did not read its own row';
    return missed.some(({ at, time }) => at < caller.at && time + this.lag <= caller.time)
      ? 'an invalidated row came back'
      : undefined;
  }
}

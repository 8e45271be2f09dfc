import { batch, cacheOf, invalidateTags, memoize } from 'memokit';
import { flush } from '../support';

const [TTL, TOKEN_TTL, STALE, RETRY] = [100, 60, 80, 40];

/** A store that keeps time and tags, for one process. `asked` is its last request. */
export function timedStore() {
  const entries = new Map();
  return {
    entries,
    asked: undefined,
    timeout: 60_000,
    digest: (text) => text,
    serialize: JSON.stringify,
    deserialize: JSON.parse,
    async read(request) {
      this.asked = request;
      const stored = entries.get(request.id);
      const age = Date.now() - stored?.storedAt;
      const entry = age < stored?.keepFor ? { ...stored, age } : undefined;
      return { entry, lease: age < Math.min(stored?.ttl, request.maxAge) ? undefined : 'lease' };
    },
    async write(id, _lease, tags, entry) {
      if (entry) entries.set(id, { ...entry, tags, storedAt: Date.now() });
      return true;
    },
    async invalidate(tags) {
      for (const [id, entry] of entries) if (entry.tags.some((tag) => tags.includes(tag))) entries.delete(id);
    },
    ...Object.fromEntries(['renew', 'ping', 'sync', 'watch', 'close'].map((name) => [name, async () => {}])),
  };
}

/** With `clone` and `raw` a result is of a kind that could otherwise be read only once. */
const SHELLS = {
  clone: () => [].values(),
  raw: () => ({ [Symbol.toStringTag]: 'Response', clone: () => ({ id: 'a copy' }) }),
};

/**
 * One key of a member that is built on a token, with one step at a time. Without races the options say exactly
 * what each call gets and whether it runs the method, so a layer that has lost a part of its effect shows.
 */
export class Sequence {
  runs = 0;
  problems = [];

  constructor(store, { kind, sharing, hasStore, tags, follow, returnsFailures, staleIfError, retryAfter }) {
    if (sharing === 'raw') kind = 'sync';
    this.store = hasStore && kind !== 'sync' && !sharing ? store : undefined;
    this.options = { kind, tags, follow, staleIfError, retryAfter };
    const token = memoize(() => (this.tokenUntil = Date.now() + TOKEN_TTL), {
      ttl: TOKEN_TTL,
      tags: ['token'],
    });
    const method = () => {
      token();
      const result = Object.assign(SHELLS[sharing]?.() ?? {}, { id: ++this.runs, failed: this.isDown });
      if (this.isDown && !returnsFailures) throw result;
      return result;
    };
    const options = {
      ttl: TTL,
      follow,
      tags: tags ? ['row'] : undefined,
      staleIfError: staleIfError ? STALE : undefined,
      retryAfter: retryAfter ? RETRY : undefined,
      isFailure: returnsFailures ? ({ failed }) => failed : undefined,
      ...{ clone: { clone: (value) => value }, raw: { raw: true } }[sharing],
      ...(this.store && { scope: 'cluster', name: `sequence ${kind}`, local: false }),
    };
    if (kind === 'batch') this.member = batch(async (ids) => ids.map(method), options);
    else this.member = memoize(kind === 'sync' ? method : async () => method(), options);
    this.find = async () => (kind === 'batch' ? (await this.member(['key']))[0] : this.member('key'));
  }

  /** Two calls at once, where they are sure to share a run. */
  async call(isDown) {
    this.isDown = isDown;
    const before = this.runs;
    const calls = this.options.kind === 'sync' || this.store ? [this.find()] : [this.find(), this.find()];
    const got = await Promise.all(calls.map((call) => call.catch((error) => error)));
    const [id, runs] = this.predict(before + 1);
    if (this.runs - before !== runs)
      this.problems.push(runs ? 'a call made no run, or two' : 'a run was needless');
    else if (got.some((result) => result.id !== id))
      this.problems.push('a call got another outcome than was due');
  }

  /** The id of what a call gets now, and the number of its runs. */
  predict(nextId) {
    const { tags, follow, staleIfError, retryAfter } = this.options;
    const { entry, failure, isDown, tokenUntil } = this;
    const now = Date.now();
    if (now < entry?.freshUntil) return [entry.id, 0];
    const isKept = staleIfError && now < entry?.freshUntil + STALE;
    if (now < failure?.until) return [isKept ? entry.id : failure.id, 0];
    const built = { id: nextId, row: tags, token: !!follow };
    if (isDown) {
      this.failure = retryAfter ? { ...built, until: now + RETRY } : undefined;
      return [isKept ? entry.id : nextId, 1];
    }
    this.entry = { ...built, freshUntil: Math.min(now + TTL, follow === 'all' ? tokenUntil : Infinity) };
    this.failure = undefined;
    return [nextId, 1];
  }

  /** Another process stores a value. One that does not have today's tags is of no use. */
  async storeElsewhere(isOlderCode) {
    if (!this.store?.asked || (isOlderCode && this.entry)) return;
    const { id, tags } = this.store.asked;
    const entry = { value: '{"id":"remote"}', ttl: TTL, keepFor: TTL + STALE };
    await this.store.write(id, 'lease', isOlderCode ? tags.filter((tag) => tag !== 'row') : tags, entry);
    if (isOlderCode && this.options.tags) return;
    this.entry = { id: 'remote', row: this.options.tags, freshUntil: Date.now() + TTL };
  }

  async invalidate(tag) {
    invalidateTags(tag);
    if (this.entry?.[tag]) this.entry = undefined;
    if (this.failure?.[tag]) this.failure = undefined;
    if (this.store) await flush();
  }

  tick(ms) {
    return jest.advanceTimersByTime(ms);
  }

  async finish() {
    if (!this.store) return;
    cacheOf(this.member).clear();
    await flush();
    this.store.entries.clear();
    this.store.asked = undefined;
  }
}

// A minimal program with memokit's guarantees and bounds, written for this shop alone. It knows what a page is
// built from and where the transaction is, so it needs no context, and it checks neither keys nor values.
import { hash } from 'node:crypto';
import { parse, stringify } from 'devalue';
import { LRUCache } from 'lru-cache';
import { requireFromShop } from '../../scripts/shop.mjs';
import { follow, invalidate, isTrusted, read, renew, write } from './floor-redis.mjs';
import { rowLoader, TTL_MS } from './terms.mjs';
import { services as uncached } from './uncached.mjs';

const entities = requireFromShop('./entities.js');
const reducers = { Class: (it) => it?.constructor?.name in entities && [it.constructor.name, [], { ...it }] };
const revivers = {
  Class: ([name, , fields]) => Object.assign(Object.create(entities[name].prototype), fields),
};

const invalidatedAt = new Map();
let clock = 0;
let forgottenThrough = 0;

function forget(tag) {
  invalidatedAt.set(tag, ++clock);
  // memokit's own tags stand for deletions, which the shop never makes.
  if (tag && !tag.startsWith('"memokit:') && invalidatedAt.size < 100_000) return;
  invalidatedAt.clear();
  forgottenThrough = clock;
}
await follow(forget);

const isCurrent = ({ since, tags }) =>
  since === clock || (since >= forgottenThrough && !tags.some((tag) => invalidatedAt.get(tag) > since));

/** A run is joined while it is current, and becomes the entry if it still is at its end. */
function cache(load) {
  const entries = new LRUCache({ max: 10_000 });
  const running = new Map();
  return (key, ...args) => {
    const entry = entries.get(key);
    const now = Date.now();
    if (entry && now < entry.expiresAt && isTrusted(now) && isCurrent(entry)) return entry.value;
    const joined = running.get(key);
    if (joined && isCurrent(joined)) return joined.promise;
    const run = { since: clock, tags: [], expiresAt: now + TTL_MS, value: undefined, promise: undefined };
    const end = () => running.get(key) === run && running.delete(key);
    running.set(key, run);
    return (run.promise = load(run, key, ...args).then(
      (value) => {
        run.promise = undefined;
        if (end() && isCurrent(run)) entries.set(key, run);
        return (run.value = value);
      },
      (error) => (end(), Promise.reject(error)),
    ));
  };
}

const productTag = (tenant, id) => `"product:${tenant}:${id}"`;

export function services(db) {
  const rowsOf = (table, load = rowLoader(db, table)) => {
    const row = cache(async (run, _, tenant, rowId) => {
      const id = hash('sha256', `["${table}"] @ "\\"${tenant}\\"" ${rowId}`);
      if (table === 'products') run.tags = [productTag(tenant, rowId)];
      let found = await read(id);
      while (found === 0) found = await new Promise((goOn) => setTimeout(goOn, 4)).then(() => read(id));
      if (Array.isArray(found)) {
        run.expiresAt += found[1] - TTL_MS;
        return parse(found[0].slice(found[0].indexOf('\n\n') + 2), revivers)[0];
      }
      if (!found) return ((run.expiresAt = 0), load(rowId));
      const renewal = setInterval(renew, 1000, id, found);
      const value = await load(rowId).finally(() => clearInterval(renewal));
      const ids = [id, hash('sha256', `["${table}"] ${rowId}`)].map((each) => `"memokit:key:${each}"`);
      const tags = [...run.tags, ids[0], `"memokit:cache:[\\"${table}\\"]"`, '"memokit:all"', ids[1]];
      const header = `${found.slice(0, found.lastIndexOf(' '))} ${TTL_MS} ${TTL_MS}`;
      const text = `${header}\n${tags.join('\n')}\n\n${stringify([value], reducers)}`;
      if (!(await write(id, found, text))) run.expiresAt = 0;
      return value;
    });
    return (tenant, id) => row(`${tenant}:${id}`, tenant, id);
  };
  const [product, seller] = [rowsOf('products'), rowsOf('sellers')];
  const page = cache(async (run, _, tenant, id) => {
    run.tags = [productTag(tenant, id)];
    const own = await product(tenant, id);
    run.tags = [id, ...own.relatedIds].map((each) => productTag(tenant, each));
    const [ofSeller, ...related] = await Promise.all([
      seller(tenant, own.sellerId),
      ...own.relatedIds.map((each) => product(tenant, each)),
    ]);
    return { product: own, seller: ofSeller, related };
  });
  return {
    page: async (id) => page(`${db.tenant}:${id}`, db.tenant, id),
    async changePrice(id, cents) {
      const tag = productTag(db.tenant, id);
      try {
        return await uncached(db).changePrice(id, cents);
      } finally {
        forget(tag);
        await invalidate(tag);
      }
    },
  };
}

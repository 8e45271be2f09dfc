// `prepare(decoratorFor)` returns a round: a function that does `operations` calls and returns their sum,
// which must equal `expected`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { create, decorate } from './libraries.mjs';
import { seeded, zipf } from './random.mjs';

const TS = 'typescript-memoize';
const FAST = 'fast-typescript-memoize';
const KEYS = 512;
const ids = Array.from({ length: KEYS }, (_, i) => `user-${1000 + i}`);
const codeOf = (id) => id.charCodeAt(id.length - 1);
const sumOver = (count, term) => Array.from({ length: count }, (_, i) => term(i)).reduce((a, b) => a + b);

export const runs = { count: 0 };

function service(method, decorator) {
  class Service {
    find(a, b, c) {
      runs.count++;
      return method(a, b, c);
    }
  }
  return create(decorate(Service, 'find', decorator));
}

function orderClass(decoratorFor) {
  class Order {
    constructor(price) {
      this.price = price;
    }
    get total() {
      runs.count++;
      return this.price + 1;
    }
  }
  return decorate(Order, 'total', decoratorFor({}));
}

const oneString = (options) => (decoratorFor, operations) => {
  const users = service(codeOf, decoratorFor(options));
  return () => {
    let sum = 0;
    for (let i = 0; i < operations; i++) sum += users.find(ids[i % KEYS]);
    return sum;
  };
};

function skewed(keyOf, valueOf) {
  const draw = zipf(20_000, 1, seeded(1));
  const names = Array.from({ length: 20_000 }, (_, i) => keyOf(i));
  const keys = Array.from({ length: 200_000 }, () => names[draw()]);
  return {
    peers: ['lru-cache', 'memoizee'],
    operations: keys.length,
    term: (i) => valueOf(keys[i]),
    runsPerRound: keys.length / 2,
    prepare(decoratorFor, operations) {
      const users = service(valueOf, decoratorFor({ max: 1000 }));
      return () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) sum += users.find(keys[i]);
        return sum;
      };
    },
  };
}

const manyIds = Array.from({ length: 50_000 }, (_, i) => `user-${i}`);

/** A loop over many more keys than fit. */
const missing = (options) => ({
  peers: ['lru-cache'],
  operations: 200_000,
  term: (i) => codeOf(manyIds[i % manyIds.length]),
  runsPerRound: 200_000,
  prepare(decoratorFor, operations) {
    const users = service(codeOf, decoratorFor({ max: 1000, ...options }));
    return () => {
      let sum = 0;
      for (let i = 0; i < operations; i++) sum += users.find(manyIds[i % manyIds.length]);
      return sum;
    };
  },
});

/** Every state is a miss, on a new instance. The words share no letter, so their distance is their length. */
function editDistance(length, instances) {
  const states = (length + 1) ** 2;
  const [from, to] = ['a'.repeat(length), 'b'.repeat(length)];
  return {
    peers: [TS, FAST, 'memoize'],
    rounds: 9,
    operations: instances * states,
    term: (i) => (i < instances ? length : 0),
    runsPerRound: instances * states,
    prepare(decoratorFor) {
      class Words {
        distance(i, j) {
          runs.count++;
          if (i === 0 || j === 0) return i + j;
          const replaced = this.distance(i - 1, j - 1) + Number(from[i - 1] !== to[j - 1]);
          return Math.min(replaced, this.distance(i - 1, j) + 1, this.distance(i, j - 1) + 1);
        }
      }
      decorate(Words, 'distance', decoratorFor({ key: (i, j) => `${i},${j}` }));
      return () => sumOver(instances, () => create(Words).distance(length, length));
    },
  };
}

// So many in each round that every round includes the collector's work on them.
const firstRead = {
  rounds: 5,
  operations: 2_000_000,
  term: (i) => (i % KEYS) + 1,
  runsPerRound: 2_000_000,
  getter: true,
  prepare(decoratorFor, operations) {
    const Order = orderClass(decoratorFor);
    const recent = Array(KEYS);
    return () => {
      let sum = 0;
      for (let i = 0; i < operations; i++) sum += (recent[i % KEYS] = new Order(i % KEYS)).total;
      return sum;
    };
  },
};

export const workloads = {
  'Getter hit': {
    peers: [TS, FAST],
    operations: 2_000_000,
    term: (i) => (i % KEYS) + 1,
    getter: true,
    prepare(decoratorFor, operations) {
      const Order = orderClass(decoratorFor);
      const orders = Array.from({ length: KEYS }, (_, i) => new Order(i));
      return () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) sum += orders[i % KEYS].total;
        return sum;
      };
    },
  },

  'Hit, one string': {
    peers: [TS, FAST, 'memoize', 'lru-cache'],
    operations: 2_000_000,
    term: (i) => codeOf(ids[i % KEYS]),
    prepare: oneString({}),
  },

  'Hit, three primitives': {
    peers: [TS, FAST, 'memoizee'],
    operations: 500_000,
    term: (i) => codeOf(ids[(i >> 3) % 64]) + (i % 4) + Number((i & 4) === 0),
    prepare(decoratorFor, operations) {
      const key = (id, page, all) => `${id}:${page}:${all}`;
      const users = service(
        (id, page, all) => codeOf(id) + page + Number(all),
        decoratorFor({ key, arity: 3 }),
      );
      return () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) sum += users.find(ids[(i >> 3) % 64], i % 4, (i & 4) === 0);
        return sum;
      };
    },
  },

  'Hit, a fresh nested query object': {
    peers: [`${FAST} + safe-stable-stringify`, `${FAST} + stable-hash`],
    operations: 50_000,
    term: (i) => codeOf(ids[(i >> 2) % 128]) + (i % 4),
    prepare(decoratorFor, operations) {
      const users = service((query) => codeOf(query.where.owner) + query.page.number, decoratorFor({}));
      return () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) {
          sum += users.find({
            where: { owner: ids[(i >> 2) % 128], status: ['open', 'paid'], archived: false },
            page: { number: i % 4, size: 20 },
            sort: 'createdAt',
          });
        }
        return sum;
      };
    },
  },

  'Hit with a TTL': {
    peers: [TS, 'memoize', 'lru-cache'],
    operations: 500_000,
    term: (i) => codeOf(ids[i % KEYS]),
    prepare: oneString({ ttl: 3_600_000 }),
  },

  'Hit with a TTL and a key function': {
    hasFloor: true,
    peers: ['memoize', 'lru-cache'],
    operations: 500_000,
    term: (i) => codeOf(ids[i % KEYS]),
    prepare: oneString({ ttl: 3_600_000, pick: (id) => id }),
  },

  'The same, with the key in an object': {
    hasFloor: true,
    peers: ['memoize', 'lru-cache'],
    operations: 500_000,
    term: (i) => codeOf(ids[i % KEYS]),
    prepare(decoratorFor, operations) {
      const users = service(
        ({ id }) => codeOf(id),
        decoratorFor({ ttl: 3_600_000, pick: (user) => user.id }),
      );
      const given = ids.map((id) => ({ id, name: 'Ada' }));
      return () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) sum += users.find(given[i % KEYS]);
        return sum;
      };
    },
  },

  'Hit under a partition': {
    peers: [FAST, 'memoize', 'lru-cache'],
    operations: 1000 * KEYS,
    term: (i) => codeOf(ids[i % KEYS]),
    prepare(decoratorFor, operations) {
      const tenants = new AsyncLocalStorage();
      const names = Array.from({ length: 8 }, (_, i) => `tenant-${i}`);
      const request = oneString({ tenant: () => tenants.getStore() })(decoratorFor, KEYS);
      return () => sumOver(operations / KEYS, (i) => tenants.run(names[i % 8], request));
    },
  },

  'Skewed integer keys, 20,000 over max: 1000': skewed(
    (i) => i,
    (key) => key % 10,
  ),
  'Skewed string keys, the same': skewed((i) => `user-${i}`, codeOf),
  'Edit distance by recursion, 20,000 states': editDistance(140, 10),
  'Edit distance by recursion, 250,000 states': editDistance(499, 1),

  'Miss with eviction': missing({}),
  'Miss with eviction, a TTL and a key function': missing({ ttl: 3_600_000, pick: (id) => id }),

  'Awaited miss with eviction': {
    hasFloor: true,
    ...missing({}),
    operations: 100_000,
    // The first fifteen rounds or so are slower, while the heap takes new pages from the system.
    rounds: 61,
    prepare(decoratorFor, operations) {
      const users = service(async (id) => codeOf(id), decoratorFor({ max: 1000 }));
      return async () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) sum += await users.find(manyIds[i % manyIds.length]);
        return sum;
      };
    },
  },

  'Awaited hit': {
    peers: [FAST, 'p-memoize', 'async-cache-dedupe'],
    operations: 300_000,
    term: (i) => codeOf(ids[i % KEYS]),
    prepare(decoratorFor, operations) {
      const users = service(async (id) => codeOf(id), decoratorFor({}));
      return async () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) sum += await users.find(ids[i % KEYS]);
        return sum;
      };
    },
  },

  'Burst of 10 deduplicated calls': {
    hasFloor: true,
    peers: [FAST, 'async-cache-dedupe'],
    operations: 30_000,
    term: (i) => 10 * codeOf(ids[i % KEYS]),
    runsPerRound: 30_000,
    prepare(decoratorFor, operations) {
      const users = service(async (id) => codeOf(id), decoratorFor({ dedupe: true }));
      return async () => {
        let sum = 0;
        for (let i = 0; i < operations; i++) {
          const calls = [];
          for (let caller = 0; caller < 10; caller++) calls.push(users.find(ids[i % KEYS]));
          for (const value of await Promise.all(calls)) sum += value;
        }
        return sum;
      };
    },
  },

  'New instance, first getter read': { ...firstRead, peers: ['a bare WeakMap'] },
  'The same, beside peers that write on the instance': { ...firstRead, peers: [TS, FAST] },
};

export const expectedSum = ({ operations, term }) => sumOver(operations, term);

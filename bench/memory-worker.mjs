// The bytes that one library adds for each instance or entry, over the same objects without a cache.
import { heapBytes } from './heap.mjs';
import { create, decorate, libraries } from './libraries.mjs';

const [library, name] = process.argv.slice(2);
const decoratorFor = await libraries[library]();
const COUNT = 100_000;

function modelClass(member, options = {}) {
  class Model {
    get total() {
      return 1;
    }
    find(_key) {
      return options.async ? Promise.resolve(1) : 1;
    }
  }
  return member ? decorate(Model, member, decoratorFor(options)) : Model;
}

function perInstance(member, use, options) {
  const bytes = (Model) => {
    const before = heapBytes();
    globalThis.kept = Array.from({ length: COUNT }, () => create(Model));
    globalThis.kept.forEach(use);
    const after = heapBytes();
    globalThis.kept = undefined;
    return after - before;
  };
  const plain = bytes(modelClass());
  return (bytes(modelClass(member, options)) - plain) / COUNT;
}

async function perEntry(options, first = 1) {
  const model = (globalThis.kept = create(modelClass('find', options)));
  for (let key = 0; key < first; key++) await model.find(key);
  const before = heapBytes();
  for (let key = first; key < first + COUNT; key++) await model.find(key);
  return (heapBytes() - before) / COUNT;
}

const unbounded = library.startsWith('memokit') ? { max: Infinity } : {};
const getter = (options) => () => perInstance('total', (model) => model.total, options);
let lastId = 0;
const cases = {
  getter: getter(),
  'getter with ttl': getter({ ttl: 3_600_000 }),
  'getter with deps': getter({ own: { deps: (model) => [model.price] } }),
  'getter with fixed tags': getter({ own: { tags: ['prices'] } }),
  'getter with own tag': getter({ own: { tags: () => [`order:${++lastId}`] } }),
  'getter with key': getter({ own: { key: () => 1 } }),
  method: () => perInstance('find', (model) => model.find(1)),
  unused: () => perInstance('find', () => {}),
  entry: () => perEntry(unbounded),
  'entry with ttl': () => perEntry({ ...unbounded, ttl: 3_600_000 }),
  'async entry': () => perEntry({ ...unbounded, async: true }),
  evicted: () => perEntry({ max: 100 }, 50_000),
};
process.send(await cases[name]());
process.on('disconnect', () => process.exit());

import { seeded, zipf } from './random.mjs';

const LENGTH = 200_000;

function trace(seed, makeDraw) {
  const draw = makeDraw(seeded(seed));
  return Array.from({ length: LENGTH }, (_, time) => draw(time));
}

/** New keys keep coming, and each is asked for again only while it is young. */
const recent = (meanAge, newShare) => (random) => {
  let newest = 0;
  return () =>
    random() < newShare ? ++newest : Math.max(0, newest + Math.ceil(meanAge * Math.log(random())));
};

export const syntheticTraces = () => ({
  'skewed (Zipf 0.8)': trace(1, (random) => zipf(20_000, 0.8, random)),
  'skewed (Zipf 1.1)': trace(2, (random) => zipf(20_000, 1.1, random)),
  'skewed, with scans': trace(3, (random) => {
    const draw = zipf(5000, 0.9, random);
    return (time) => (time % 20_000 < 3000 ? 1e6 + time : draw());
  }),
  'a loop': trace(4, () => (time) => time % 5000),
  'recency, short': trace(5, recent(300, 0.1)),
  'recency, long': trace(6, recent(1500, 0.1)),
  'recency, little reuse': trace(7, recent(3000, 0.5)),
  'each key twice': trace(
    8,
    (random) => (time) => (time % 2 ? (time >> 1) - 2000 - Math.floor(random() * 2) : time >> 1),
  ),
  'a moving working set': trace(
    9,
    (random) => (time) => Math.floor(time / 10_000) * 1000 + Math.floor(random() * 1000),
  ),
  'moving popularity': trace(10, (random) => {
    const draw = zipf(5000, 0.9, random);
    return (time) => Math.floor(time / 25_000) * 5000 + draw();
  }),
  'LRU stack distances': trace(11, (random) => {
    const stack = [];
    return (time) => {
      const depth = Math.floor(-800 * Math.log(random()));
      const key =
        random() < 0.08 || depth >= stack.length ? time : stack.splice(stack.length - 1 - depth, 1)[0];
      stack.push(key);
      return key;
    };
  }),
});

// The shop of examples/nestjs as two processes, with each cache in turns.
import { existsSync, readFileSync } from 'node:fs';
import { readKeys } from '../examples/demo/read-keys.mjs';
import { buildShop } from '../scripts/shop.mjs';
import { requestsFor } from './app/replay.mjs';
import { Shop } from './app/shop.mjs';
import { shuffled, table, worker } from './harness.mjs';
import { seeded, zipf } from './random.mjs';

const TRACE = process.env.TRACE ?? '../shared/traces/web07.txt.gz';
const VARIANTS = {
  uncached: 'No cache',
  'cache-manager': '@nestjs/cache-manager',
  bentocache: 'bentocache',
  memokit: 'memokit',
  floor: 'Floor',
  ceiling: 'Ceiling',
};
const PEERS = ['cache-manager', 'bentocache'];
const PASSES = ['Cold', 'Warm'];
const REQUESTS_PER_ROUND = 1000;
const ROUNDS_PER_PROFILE = 8;

/** Product ids from 0, in the order in which the trace first asks for them. */
function readTrace() {
  const keys = existsSync(TRACE)
    ? readKeys(TRACE)
    : Array.from({ length: 75_000 }, zipf(20_000, 0.9, seeded(1)));
  const ids = new Map();
  return keys.map((key) => (ids.has(key) ? ids : ids.set(key, ids.size)).get(key));
}

/** Lines of code, without imports and comments. In the shop itself, only those that are there for the cache. */
function cachingLines(variant) {
  const code = (file) => readFileSync(file, 'utf8').replace(/^import [^;]*;|\/\*[^]*?\*\/|\/\/.*/gm, '');
  const count = (text) => text.split('\n').filter((line) => line.trim()).length;
  if (variant !== 'memokit') return count(code(`bench/app/${variant}.mjs`) + code('bench/app/terms.mjs'));
  const services = ['catalog', 'pages', 'prices']
    .map((name) => code(`examples/nestjs/src/${name}.service.ts`))
    .join('');
  const parts = services.match(
    /@(Batch|Memoize|Invalidate)\([^]*?\}\)\n|export function productTags[^]*?\n\}/g,
  );
  return count([code('examples/nestjs/src/caching.ts'), ...parts].join('\n'));
}

/** The shops take turns, a round each, so that the machine's moods hit all alike. The second pass repeats the trace. */
async function measure(variants, ids) {
  // Each of the shops' servers listens for the exit.
  process.setMaxListeners(0);
  const network = worker('network.mjs', []);
  const shops = variants.map((variant) => new Shop(variant));
  const requests = requestsFor(PASSES.flatMap(() => ids));
  const random = seeded(1);
  try {
    for (const shop of shops) await shop.start(network, new Set(ids).size);
    for (const pass of PASSES.keys()) {
      const ofPass = requests.splice(0, ids.length);
      for (let round = 1; ofPass.length; round++) {
        const ofRound = ofPass.splice(0, REQUESTS_PER_ROUND);
        const isProfiled = round % ROUNDS_PER_PROFILE === ROUNDS_PER_PROFILE / 2;
        for (const shop of shuffled(shops, random)) await shop.round(pass, ofRound, isProfiled);
      }
    }
    return new Map(await Promise.all(shops.map(async (shop) => [shop.variant, await shop.results()])));
  } finally {
    await Promise.all(shops.map((shop) => shop.stop()));
    network.stop();
  }
}

const whole = (number) => Math.round(number).toLocaleString('en');
const milliseconds = (ms) => `${ms.toFixed(1)} ms`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;

/** How long memokit's guarantee gives another process to hear of a write. */
const BOUND_MS = 2000;

function wrongAndLate(lags) {
  const late = lags.filter((lag) => lag <= BOUND_MS);
  const longest = late.length ? `, by up to ${whole(Math.ceil(Math.max(...late)))} ms` : '';
  return [whole(lags.length - late.length), whole(late.length) + longest];
}

function passTable(results, pass) {
  const rows = [...results].map(([variant, { [pass]: figures }]) => {
    const isCache = variant !== 'uncached' && variant !== 'ceiling';
    return [
      VARIANTS[variant],
      whole(figures.rate),
      ...[figures.p50, figures.p99].map(milliseconds),
      whole(figures.queries),
      ...(variant === 'ceiling' ? ['', ''] : wrongAndLate(figures.lags)),
      ...[figures.inCache, figures.inClient].map((share) => (isCache ? percent(share) : '')),
    ];
  });
  const measures = ['Requests a second', 'p50', 'p99', 'Queries', 'Wrong answers', 'Late'];
  return table([`${PASSES[pass]} pass`, ...measures, 'CPU in the cache', 'In its Redis client'], rows);
}

function costTable(results) {
  const rows = [...results].map(([variant, passes]) => [
    VARIANTS[variant],
    ...['inServers', 'inRedis'].map((measure) =>
      passes.map((pass) => `${whole(pass[measure])} µs`).join('; '),
    ),
    passes.map((pass) => percent(pass.idle)).join('; '),
    ...['p99OfReads', 'p50OfWrites'].map((measure) =>
      passes.map((pass) => milliseconds(pass[measure])).join('; '),
    ),
  ]);
  return table(
    [
      PASSES.join('; '),
      "Servers' CPU for a request",
      "Redis's",
      'Idle cores',
      'p99 of reads',
      'p50 of writes',
    ],
    rows,
  );
}

/** A row is left out if `only` has left out a variant that it needs. */
function ratioTable(results) {
  const ratios = [
    ["Requests a second, over the best peer's", PEERS, 'rate', Math.max],
    ["p99, over the best peer's", PEERS, 'p99', Math.min],
    ["p50, over the ceiling's", ['ceiling'], 'p50', Math.min],
  ];
  const columns = ['memokit', 'floor']
    .filter((variant) => results.has(variant))
    .flatMap((variant) => PASSES.map((name, pass) => ({ variant, name, pass })));
  const rows = ratios
    .filter(([, others]) => others.every((variant) => results.has(variant)))
    .map(([label, others, measure, best]) => [
      label,
      ...columns.map(({ variant, pass }) => {
        const [ours, ...theirs] = [variant, ...others].map((each) => results.get(each)[pass][measure]);
        return (ours / best(...theirs)).toFixed(2);
      }),
    ]);
  return table(['Ratio', ...columns.map(({ variant, name }) => `${name}, ${variant}`)], rows);
}

/** `only` picks variants by a regular expression. REQUESTS shortens the trace. */
export async function app(only = '') {
  buildShop();
  const variants = Object.keys(VARIANTS).filter((variant) => new RegExp(only).test(variant));
  const results = await measure(variants, readTrace().slice(0, Number(process.env.REQUESTS ?? Infinity)));
  const lines = [...PEERS, 'memokit'].map((variant) => `${VARIANTS[variant]} ${cachingLines(variant)}`);
  const tables = [
    ...PASSES.map((_, pass) => passTable(results, pass)),
    ratioTable(results),
    costTable(results),
  ];
  return { text: [...tables, `Lines of caching code: ${lines.join(', ')}.`].join('\n\n') };
}

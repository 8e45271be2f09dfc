// npm run demo -- [FILE]: replays product requests without the decorators and with them.
import { Catalogue, PlainCatalogue } from './catalogue';
import { Upstream } from './upstream';

const AT_A_TIME = 50;

/** 10,000 requests for 1,000 products, the first ones far more popular. */
function sampleKeys(): string[] {
  return Array.from({ length: 10_000 }, (_, i) => `${Math.floor(1000 * ((i * 0.618034) % 1) ** 3)}`);
}

function showProgress(label: string, done: number, total: number): void {
  const steps = process.stderr.isTTY ? 100 : 4;
  if (Math.floor((done * steps) / total) === Math.floor(((done - 1) * steps) / total)) return;
  const end = process.stderr.isTTY && done < total ? '\r' : '\n';
  process.stderr.write(`${label}: ${Math.floor((100 * done) / total)}%${end}`);
}

async function replay(label: string, Service: typeof PlainCatalogue, keys: string[]) {
  const upstream = new Upstream();
  await upstream.start();
  const catalogue = new Service(upstream);
  const queue = keys.values();
  let calls = 0;
  let priceSum = 0;
  const start = performance.now();
  const shopper = async () => {
    for (const key of queue) {
      const product = await catalogue.product(key);
      priceSum += product.cheapest;
      showProgress(label, ++calls, keys.length);
    }
  };
  await Promise.all(Array.from({ length: AT_A_TIME }, shopper)).finally(() => upstream.stop());
  return {
    calls,
    'upstream requests': upstream.requests,
    'hit ratio, %': Number((100 - (100 * upstream.requests) / calls).toFixed(1)),
    'time, ms': Math.round(performance.now() - start),
    'sum of prices': priceSum,
  };
}

export async function main(file?: string): Promise<void> {
  const { readKeys } = await import('./read-keys.mjs');
  let keys: string[];
  try {
    keys = file === undefined ? sampleKeys() : readKeys(file);
  } catch (error) {
    console.error((error as Error).message);
    process.exitCode = 1;
    return;
  }
  console.table({
    'without decorators': await replay('Without decorators', PlainCatalogue, keys),
    'with decorators': await replay('With decorators', Catalogue, keys),
  });
}

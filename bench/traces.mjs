import { basename, resolve } from 'node:path';
import { readKeys } from '../examples/demo/read-keys.mjs';
import { hitRatios } from './hit-ratio.mjs';
import { syntheticTraces } from './synthetic-traces.mjs';

const files = process.argv.slice(2);
let traces;
try {
  traces = Object.fromEntries(
    files.map((file) => [basename(file), readKeys(resolve(process.env.INIT_CWD ?? '', file))]),
  );
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
console.log('Hit ratio in percent, from a cold cache that holds 5% / 10% / 25% of the distinct keys.\n');
console.log(hitRatios(files.length ? traces : syntheticTraces()));

import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

const SAFEGUARDS = {
  // A write is stored whatever came since its lease.
  fencing: [
    /local valid = \(held == lease or lapsed\).*/,
    'local valid = true; ofEpoch, since = string.format("%.0f", epoch), clock',
  ],
  // A value that was built from memory is written without hearing earlier invalidations first.
  'catching-up': [/lease\.isCaughtUp\(\)/, 'true'],
  // With --replicas: an invalidation is made only once.
  repeating: [/[\w$.]+\.replicaLag === 0/, 'true'],
};

/** A copy of the build without one safeguard, to show that the checker can fail. Returns its folder. */
export function buildWithout(name) {
  if (!Object.hasOwn(SAFEGUARDS, name))
    throw new Error(`Expected --without ${Object.keys(SAFEGUARDS).join(' or ')}, got '${name}'.`);
  const [pattern, replacement] = SAFEGUARDS[name];
  const folder = resolve(`.build/without-${name}`);
  cpSync('dist', folder, { recursive: true });
  const files = readdirSync('dist', { recursive: true }).filter((file) => file.endsWith('.js'));
  const file = files.find((each) => pattern.test(readFileSync(`dist/${each}`, 'utf8')));
  if (!file) throw new Error(`The ${name} is not where __tests__/soak/weakened.mjs looks for it.`);
  writeFileSync(`${folder}/${file}`, readFileSync(`dist/${file}`, 'utf8').replace(pattern, replacement));
  return folder;
}

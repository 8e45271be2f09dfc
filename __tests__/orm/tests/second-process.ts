// Prints what a second process gets from Redis for each result and argument. Its own methods only say that they ran.
import { memoize } from 'memokit';
import { openLibraries } from './libraries';
import { useStore } from './support';

async function main() {
  const [libraries, store] = [await openLibraries(), useStore('classes')];
  libraries.register();
  const cached = (name) => memoize(async () => 'ran', { scope: 'cluster', name, ttl: '1h' });
  const seen = {};
  for (const [name, [, look]] of Object.entries(libraries.results)) seen[name] = look(await cached(name)());
  for (const [name, [make]] of Object.entries(libraries.args))
    seen[`by ${name}`] = [await cached(`by ${name}`)(make(0)), await cached(`by ${name}`)(make(1))];
  console.log(JSON.stringify({ seen, reports: store.reports.map(String) }));
  await Promise.all([libraries.close(), store.close()]);
}

main();

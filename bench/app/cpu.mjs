// Tells from V8's sampling profiler where a server's CPU goes. PROFILES names a folder to keep the profiles in.
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';

const REDIS_CLIENT = /node_modules\/(ioredis|@ioredis|@redis|redis-parser|standard-as-callback|denque)\//;
/** The peers, and all that they use, are installed beside the benchmarks. The shop's own packages are not. */
const CACHE = /node_modules\/(memokit|devalue)\/|\/bench\/(node_modules\/|app\/floor)/;

const session = new Session();
session.connect();

export async function startProfile() {
  await session.post('Profiler.enable');
  await session.post('Profiler.start');
}

/** A function of Node or of the engine works for its caller. */
function ownerOf(url, caller) {
  if (url === '' || url.startsWith('node:')) return caller;
  return REDIS_CLIENT.test(url) ? 'client' : CACHE.test(url) ? 'cache' : 'rest';
}

/** Resolves to the number of samples in the cache, in its Redis client, and in all else but idleness. */
export async function stopProfile() {
  const { profile } = await session.post('Profiler.stop');
  await session.post('Profiler.disable');
  if (process.env.PROFILES)
    writeFileSync(
      `${process.env.PROFILES}/${process.argv[2]}-${Date.now()}-${process.pid}.cpuprofile`,
      JSON.stringify(profile),
    );
  const nodes = new Map(profile.nodes.map((node) => [node.id, node]));
  const samples = { cache: 0, client: 0, rest: 0 };
  const pending = [[profile.nodes[0], 'rest']];
  for (const [{ callFrame, hitCount = 0, children = [] }, caller] of pending) {
    const owner = ownerOf(callFrame.url, caller);
    if (callFrame.functionName !== '(idle)') samples[owner] += hitCount;
    for (const id of children) pending.push([nodes.get(id), owner]);
  }
  return samples;
}

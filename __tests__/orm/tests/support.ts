import { Redis } from 'ioredis';
import { configure } from 'memokit';
import { redisStore } from 'memokit/redis';

export const url = process.env.DATABASE_URL;

export function deferred() {
  const gate: Record<string, never> = {};
  gate.promise = new Promise((resolve) => (gate.resolve = resolve));
  return gate;
}

/** Configures a store on the test's Redis. Returns the reports, and the way to close it. */
export function useStore(prefix) {
  const client = new Redis({ host: '127.0.0.1', port: Number(process.env.REDIS_PORT) });
  const [store, reports] = [redisStore(client, { prefix, timeout: '5s' }), []];
  configure({ store, onError: (error) => reports.push(error) });
  return { reports, close: () => store.close().then(() => client.disconnect()) };
}

import { invalidOption, show } from '../../support/errors';
import { ignore, isFunction } from '../../support/values';
import type { Script } from './scripts';

/** A client of ioredis or node-redis, 5 or 6, for one server or a cluster. */
export interface RedisClient {
  duplicate(...args: never[]): unknown;
  eval(...args: never[]): unknown;
}

export interface Subscriber {
  /** Resolves once Redis has confirmed the subscription. */
  readonly ready: Promise<unknown>;
  end(): void;
}

export interface Listener {
  message(channel: string, text: string): void;
  /** The connection broke. */
  cut(): void;
}

/** The little that the store needs of a client. */
export interface Driver {
  /** What the client puts before keys. Neither client does so for channels. */
  readonly keyPrefix: string;
  evaluate(command: 'eval' | 'evalSha', script: string, keys: string[], args: string[]): Promise<unknown>;
  /** Whether a command would only wait in the client's offline queue. */
  isOffline(): boolean;
  subscribe(channels: string[], listener: Listener): Subscriber;
}

interface Emitter {
  on(event: string, listener: (...args: string[]) => void): unknown;
  readonly options?: { keyPrefix?: unknown };
}

interface Ioredis extends Emitter {
  readonly status: string;
  readonly isCluster?: boolean;
  readonly stream?: { unref(): void; destroy(): void };
  duplicate(...args: unknown[]): Ioredis;
  eval(script: string, keyCount: number, ...args: string[]): Promise<unknown>;
  evalsha(sha: string, keyCount: number, ...args: string[]): Promise<unknown>;
  subscribe(...channels: string[]): Promise<unknown>;
  disconnect(): void;
}

interface NodeRedis extends Emitter {
  readonly isOpen: boolean;
  readonly _options?: { keyPrefix?: unknown };
  duplicate(): NodeRedis;
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  connect(): Promise<unknown>;
  subscribe(channels: string[], listener: (text: string, channel: string) => void): Promise<unknown>;
  unref?(): void;
  destroy(): unknown;
}

function ioredisDriver(client: Ioredis): Driver {
  return {
    keyPrefix: String(client.options?.keyPrefix ?? ''),
    evaluate: (command, script, keys, args) =>
      client[command === 'eval' ? 'eval' : 'evalsha'](script, keys.length, ...keys, ...args),
    isOffline: () => client.status === 'reconnecting',
    subscribe(channels, { message, cut }) {
      const options = { enableOfflineQueue: true, lazyConnect: false };
      const connection = client.isCluster ? client.duplicate([], options) : client.duplicate(options);
      connection.on('message', message);
      connection.on('connect', () => connection.stream?.unref());
      for (const event of ['error', 'close']) connection.on(event, cut);
      return {
        ready: connection.subscribe(...channels),
        end() {
          connection.disconnect();
          // `disconnect` waits up to 2 s for a peer that may be hung.
          connection.stream?.destroy();
        },
      };
    },
  };
}

function nodeRedisDriver(client: NodeRedis): Driver {
  return {
    keyPrefix: String((client.options ?? client._options)?.keyPrefix ?? ''),
    evaluate: (command, script, keys, args) => client[command](script, { keys, arguments: args }),
    isOffline: () => !client.isOpen,
    subscribe(channels, { message, cut }) {
      const connection = client.duplicate();
      connection.on('error', cut);
      connection.unref?.();
      let ended = false;
      const destroy = async (): Promise<unknown> => connection.destroy();
      return {
        // A socket that was still connecting survives `destroy`, so it is destroyed once more.
        ready: connection
          .connect()
          .then(() =>
            ended ? destroy() : connection.subscribe(channels, (text, channel) => message(channel, text)),
          ),
        end() {
          ended = true;
          destroy().catch(ignore);
        },
      };
    },
  };
}

export function driverFor(client: unknown): Driver {
  const has = (method: string): boolean =>
    isFunction((client as Record<string, unknown> | undefined)?.[method]);
  if (has('duplicate') && has('evalSha') && has('destroy')) return nodeRedisDriver(client as NodeRedis);
  if (has('duplicate') && has('evalsha')) return ioredisDriver(client as Ioredis);
  const got = has('then') ? 'a promise' : typeof client === 'string' ? 'a string' : show(client);
  throw invalidOption(
    'redisStore',
    `expected a client of ioredis or node-redis, 5 or 6, got ${got}. Run \`npm install ioredis\` or \`npm install redis\`, and pass the client.`,
  );
}

export function checkOnline(driver: Driver): void {
  if (driver.isOffline()) throw new Error('the Redis client is not connected');
}

/** Redis forgets scripts on a restart, a failover or SCRIPT FLUSH; EVAL both runs and loads one. */
export async function runScript(
  driver: Driver,
  script: Script,
  keys: string[],
  args: string[],
): Promise<string[]> {
  checkOnline(driver);
  let reply: unknown;
  try {
    reply = await driver.evaluate('evalSha', script.sha, keys, args);
  } catch (error) {
    if (!String(error).includes('NOSCRIPT')) throw error;
    reply = await driver.evaluate('eval', script.source, keys, args);
  }
  return (reply as unknown[]).map(String);
}

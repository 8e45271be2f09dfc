// The driver for node-redis, the package `redis`.
import { randomInt } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { ignore } from '../../support/values';
import type { Argument, Driver, Emitter, Listener, Subscriber } from './driver';

interface ClusterNode {
  readonly id: string;
}

export interface NodeRedis extends Emitter {
  readonly isOpen: boolean;
  readonly isReady: boolean;
  readonly _options?: { keyPrefix?: unknown };
  /** Only a cluster has these four. */
  readonly slots?: { master: ClusterNode }[];
  readonly masters: ClusterNode[];
  readonly _slots?: { rediscover?(startWith: NodeRedis): Promise<void> };
  /** Only the client of Sentinel has this. */
  readonly getMasterNode?: unknown;
  nodeClient(node: ClusterNode): NodeRedis | Promise<NodeRedis>;
  clusterSlots(): Promise<{ from: number; to: number; master: ClusterNode }[]>;
  duplicate(overrides: { socket: object }): NodeRedis;
  eval(script: string, options: { keys: string[]; arguments: Argument[] }): Promise<unknown>;
  evalSha(sha: string, options: { keys: string[]; arguments: Argument[] }): Promise<unknown>;
  sendCommand(words: string[]): Promise<unknown>;
  connect(): Promise<unknown>;
  select(database: number): Promise<unknown>;
  subscribe(channel: string, listener: (text: string, channel: string) => void): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
  unref?(): void;
  destroy(): unknown;
}

interface Duplicate {
  readonly connection: NodeRedis;
  readonly ready: Promise<unknown>;
  end(): void;
}

function removeListeners(signal: AbortSignal): void {
  for (const listener of getEventListeners(signal, 'abort'))
    signal.removeEventListener('abort', listener as () => void);
}

/**
 * Starts to connect a duplicate. A socket that is still connecting survives `destroy`, so a signal ends it. A client
 * of a cluster or of Sentinel takes no signal, and is destroyed again once it has connected.
 */
function openDuplicate(client: NodeRedis): Duplicate {
  const sockets = new AbortController();
  const connection = client.duplicate({ socket: { ...client.options?.socket, signal: sockets.signal } });
  connection.unref?.();
  // Node leaves a listener on the signal for each socket, even after that has closed.
  connection.on('reconnecting', () => removeListeners(sockets.signal));
  const destroy = async (): Promise<unknown> => connection.destroy();
  const ready = connection.connect();
  ready.catch(ignore);
  return {
    connection,
    ready,
    end() {
      destroy().catch(ignore);
      sockets.abort();
      ready.then(destroy).catch(ignore);
    },
  };
}

async function openSubscriber(client: NodeRedis, listener: Listener, slot: number): Promise<Subscriber> {
  const node = client.slots ? await client.nodeClient(client.slots[slot].master) : client;
  const { connection, ready, end } = openDuplicate(node);
  // It ends at once, since a moment later it would be reconnecting, and some versions cannot be stopped then.
  connection.on('error', (error) => (listener.cut(error), end()));
  for (const event of ['connect', 'ready']) connection.on(event, listener.progress);
  const receive = (text: string, channel: string): void => listener.message(channel, text);
  return {
    subscribe: (channel) => ready.then(() => connection.subscribe(channel, receive)),
    unsubscribe: (channel) => ready.then(() => connection.unsubscribe(channel)),
    end,
  };
}

/** The client has no public way to do this, and its own would wait for ever for a silent node. So one that answers is given. */
async function refreshSlots(cluster: NodeRedis, slot: number): Promise<void> {
  const known = cluster.slots?.[slot]?.master;
  const others = known ? cluster.masters.filter((master) => master !== known) : [];
  if (others.length === 0) return;
  const node = await cluster.nodeClient(others[randomInt(others.length)]);
  const range = (await node.clusterSlots()).find(({ from, to }) => from <= slot && slot <= to);
  if (range && range.master.id !== known!.id) await cluster._slots?.rediscover?.(node);
}

const hasOneAddress = (client: NodeRedis): boolean => !client.slots && !client.getMasterNode;

/** The client does not tell what `select` has chosen, so Redis is asked. Some proxies allow no such question. */
async function databaseOf(client: NodeRedis): Promise<number | undefined> {
  if (!hasOneAddress(client) || client.options?.disableClientInfo) return undefined;
  const found = / db=(\d+)/.exec(String(await client.sendCommand(['CLIENT', 'INFO'])));
  return found ? Number(found[1]) : undefined;
}

export function nodeRedisDriver(client: NodeRedis): Driver {
  let wasOpen = false;
  let database: number | undefined;
  return {
    keyPrefix: String((client.options ?? client._options)?.keyPrefix ?? ''),
    evaluate(command, script, keys, args) {
      // A spare is needed when this client can no longer ask, so it does when it first uses each script.
      if (command === 'eval') databaseOf(client).then((found) => (database = found), ignore);
      return client[command](script, { keys, arguments: args });
    },
    state() {
      wasOpen ||= client.isOpen;
      return client.isOpen ? 'usable' : wasOpen ? 'closed' : 'dormant';
    },
    isTiedToServer: () => client.isReady && hasOneAddress(client),
    refreshSlots: (slot) => void refreshSlots(client, slot).catch(ignore),
    openSubscriber: (listener, slot) => openSubscriber(client, listener, slot),
    openSpare() {
      const { connection, ready, end } = openDuplicate(client);
      connection.on('error', ignore);
      const isElsewhere = database !== undefined && database !== (client.options?.database ?? 0);
      const selected = isElsewhere ? ready.then(() => connection.select(database!)) : ready;
      const driver = nodeRedisDriver(connection);
      return {
        driver: { ...driver, evaluate: (...args) => selected.then(() => driver.evaluate(...args)) },
        end,
      };
    },
  };
}

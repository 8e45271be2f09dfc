// The driver for ioredis.
import { NativePromise } from '../../support/async';
import { ignore } from '../../support/values';
import type { Argument, Driver, Emitter, Listener, Subscriber } from './driver';

export interface Ioredis extends Emitter {
  readonly status: string;
  readonly isCluster?: boolean;
  /** The database that `select` chose, which a duplicate does not inherit. The second holds it during a reconnect. */
  readonly condition?: { readonly select: number } | null;
  readonly prevCondition?: Ioredis['condition'];
  readonly stream?: { readonly bytesRead: number; unref(): void; destroy(): void };
  /** For each slot of a cluster the addresses of its nodes, the master first. */
  readonly slots: (string[] | undefined)[];
  nodes(role: 'master'): Ioredis[];
  duplicate(...args: unknown[]): Ioredis;
  eval(script: string, keyCount: number, args: Argument[]): Promise<unknown>;
  evalsha(sha: string, keyCount: number, args: Argument[]): Promise<unknown>;
  sendCommand(command: unknown): unknown;
  connect(): Promise<unknown>;
  refreshSlotsCache?(): void;
  subscribe(channel: string): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
  disconnect(): void;
  off(event: string, listener: () => void): unknown;
}

const STATES: Record<string, ReturnType<Driver['state']>> = {
  wait: 'dormant',
  reconnecting: 'reconnecting',
  end: 'closed',
  // A cluster of version 4 or 5 stays in one of these after `disconnect`, and queues commands for ever.
  disconnecting: 'closed',
  close: 'closed',
};
/** For the store's own connections. To watch the Sentinels each would open more, and those keep the process alive. */
const DUPLICATE = { enableOfflineQueue: true, lazyConnect: false, failoverDetector: false };
/** A subscription that fails is replaced. Retrying the Sentinels would keep the process alive. */
const NO_RECOVERY = { sentinelRetryStrategy: null, retryStrategy: null };

function letProcessExit(connection: Ioredis): void {
  connection.on('connect', () => connection.stream?.unref());
}

async function nodeToSubscribeAt(client: Ioredis, slot: number): Promise<Ioredis> {
  if (!client.isCluster) return client;
  if (client.status === 'wait') client.connect().catch(ignore);
  if (client.status !== 'ready') await new NativePromise((goOn) => client.once('ready', goOn));
  const nodes = client.nodes('master');
  return (
    nodes.find(({ options }) => `${options?.host}:${options?.port}` === client.slots[slot]?.[0]) ?? nodes[0]
  );
}

function subscriberAt(node: Ioredis, { message, progress, cut }: Listener): Subscriber {
  const connection = node.duplicate({ ...DUPLICATE, ...NO_RECOVERY });
  connection.on('message', message);
  letProcessExit(connection);
  for (const event of ['connect', 'ready']) connection.on(event, progress);
  for (const event of ['error', 'close']) connection.on(event, cut);
  return {
    subscribe: (channel) => connection.subscribe(channel),
    unsubscribe: (channel) => connection.unsubscribe(channel),
    end() {
      connection.disconnect();
      // `disconnect` waits up to 2 s for a peer that may be hung.
      connection.stream?.destroy();
    },
  };
}

/**
 * Older versions choose a cluster's automatic pipeline by a command's first argument, which for a script is no key.
 * They then refuse the pipeline for spanning masters. Scripts are gathered already, so this view sends them past it.
 */
function withoutPipelining(client: Ioredis): Ioredis {
  if (!client.isCluster || !client.options?.enableAutoPipelining) return client;
  return Object.create(client, {
    options: { value: { ...client.options, enableAutoPipelining: false } },
    sendCommand: { value: (command: unknown) => client.sendCommand(command) },
  });
}

/** Told not to resend what a broken connection left unanswered, versions 4 and 5 never settle those commands. */
function failingOnClose(client: Ioredis, evaluate: Driver['evaluate']): Driver['evaluate'] {
  const waiting = new Set<(error: Error) => void>();
  const failAll = (): void => waiting.forEach((fail) => fail(new Error('the connection has closed')));
  return (...args) =>
    new NativePromise((resolve, reject) => {
      const reply = evaluate(...args).then(resolve, reject);
      const fail = (error: Error): void => (forget(), reject(error));
      const forget = (): void => {
        if (waiting.delete(fail) && waiting.size === 0) client.off('close', failAll);
      };
      if (waiting.add(fail).size === 1) client.on('close', failAll);
      void reply.then(forget);
    });
}

export function ioredisDriver(client: Ioredis): Driver {
  const direct = withoutPipelining(client);
  const evaluate: Driver['evaluate'] = (command, script, keys, args) =>
    direct[command === 'eval' ? 'eval' : 'evalsha'](script, keys.length, [...keys, ...args]);
  const dropsCommands = client.options?.autoResendUnfulfilledCommands === false;
  return {
    keyPrefix: String(client.options?.keyPrefix ?? ''),
    evaluate: dropsCommands ? failingOnClose(client, evaluate) : evaluate,
    // While it reconnects, bytes arrive that answer none of the waiting commands.
    received: () => (client.status === 'ready' ? client.stream?.bytesRead : undefined),
    state: () => STATES[client.status] ?? 'usable',
    isTiedToServer: () => client.status === 'ready' && !client.isCluster && !client.options?.sentinels,
    refreshSlots: () => client.refreshSlotsCache?.(),
    openSubscriber: async (listener, slot) => subscriberAt(await nodeToSubscribeAt(client, slot), listener),
    openSpare() {
      const condition = client.prevCondition ?? client.condition;
      const options = { ...DUPLICATE, ...(condition && { db: condition.select }) };
      const spare = client.isCluster ? client.duplicate([], options) : client.duplicate(options);
      spare.on('error', ignore);
      letProcessExit(spare);
      return { driver: ioredisDriver(spare), end: () => spare.disconnect() };
    },
  };
}

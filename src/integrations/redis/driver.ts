// What the store needs of a Redis client, whichever library it is from.

export type Argument = string | Uint8Array;

export interface Listener {
  message(channel: string, text: string): void;
  /** A step of connecting has succeeded. */
  progress(): void;
  /** The connection broke. */
  cut(error?: unknown): void;
}

/** A connection of the store's own, for pub/sub. It keeps no process alive. */
export interface Subscriber {
  subscribe(channel: string): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
  end(): void;
}

/** A second client like the application's, on the same database. */
export interface Spare {
  readonly driver: Driver;
  end(): void;
}

export interface Driver {
  /** What the client puts before keys. Neither client does so for channels. */
  readonly keyPrefix: string;
  evaluate(command: 'eval' | 'evalSha', script: string, keys: string[], args: Argument[]): Promise<unknown>;
  /** `dormant` is before the application has connected. In the last two a command could only wait or fail. */
  state(): 'usable' | 'dormant' | 'reconnecting' | 'closed';
  /** The bytes that the client's one connection has read, if it tells. */
  received?(): number | undefined;
  /** Whether the client is connected, and has neither a cluster nor Sentinel to tell it of a new master. */
  isTiedToServer(): boolean;
  /** Has the client of a cluster find out whether `slot` has a new master. */
  refreshSlots?(slot: number): void;
  /** A cluster sends each message to every node, so a plain connection to the master of any `slot` will do. */
  openSubscriber(listener: Listener, slot: number): Promise<Subscriber>;
  openSpare(): Spare;
}

export interface Emitter {
  on(event: string, listener: (...args: string[]) => void): unknown;
  once(event: string, listener: (...args: string[]) => void): unknown;
  readonly options?: {
    keyPrefix?: unknown;
    enableAutoPipelining?: boolean;
    autoResendUnfulfilledCommands?: boolean;
    sentinels?: unknown;
    database?: number;
    disableClientInfo?: boolean;
    host?: string;
    port?: number;
    socket?: object;
  };
}

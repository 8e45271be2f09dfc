import { randomInt } from 'node:crypto';
import { detached, NativePromise } from '../../support/async';
import { ignore } from '../../support/values';
import { isRefusal } from './connection';
import type { Driver, Subscriber } from './driver';
import { SLOTS } from './slots';

const FIRST_BACKOFF_MS = 300;
/** Five failures in a row lead to this, and a refusal does at once. */
const LONGEST_BACKOFF_MS = 9600;

/** One command for each, since a server that gives channels slots refuses several at once. */
const subscribeTo = (subscriber: Subscriber, channels: string[]): Promise<unknown> =>
  NativePromise.all(channels.map((channel) => subscriber.subscribe(channel)));

export interface SubscriptionOwner {
  progress(): void;
  refused(error: unknown): void;
  keepsFailing(error: unknown): void;
}

/**
 * The store's one pub/sub connection. Messages only make things faster: whatever they miss is found by the
 * next heartbeat, or by polling. So a connection that fails is simply replaced.
 */
export class Subscription {
  private readonly listeners = new Map<string, Set<(text: string) => void>>();
  private subscriber: Promise<Subscriber> | undefined;
  private openedAt = 0;
  private retryAt = 0;
  /** The wait after a connection breaks, and the time that one may stay silent. It doubles with each that was of no use. */
  private backoff = FIRST_BACKOFF_MS;
  private ready: Promise<unknown> = NativePromise.resolve();

  /** On a cluster the first connection is to the master of `slot`, and each later one to that of a random slot. */
  constructor(
    private readonly driver: Driver,
    private slot: number,
    private readonly owner: SubscriptionOwner,
  ) {}

  /**
   * Where a server gives each channel a slot, a script that works on `key` publishes under that key's name in
   * place of `channel`. `onReady` is called once Redis has confirmed new channels. Returns the way to stop.
   */
  listen(channel: string, key: string, listener: (text: string) => void, onReady = ignore): () => void {
    const channels = [channel, this.driver.keyPrefix + key];
    const listeners = this.listeners.get(channel) ?? new Set();
    if (listeners.size === 0)
      this.subscriber?.then((each) => subscribeTo(each, channels)).then(onReady, ignore);
    for (const name of channels) this.listeners.set(name, listeners.add(listener));
    return () => {
      if (!listeners.delete(listener) || listeners.size) return;
      for (const name of channels) {
        this.listeners.delete(name);
        this.subscriber?.then((each) => each.unsubscribe(name)).catch(ignore);
      }
    };
  }

  /** Connects, unless it is connected. Settles when the latest attempt has. */
  open(): Promise<unknown> {
    if (!this.subscriber && performance.now() >= this.retryAt && this.driver.state() !== 'closed') {
      this.ready = detached(() => this.connect());
      this.ready.catch(ignore);
    }
    return this.ready;
  }

  /** Not every client's duplicate can be kept from holding the process, so it does not outlive the application's. */
  endWithClient(): void {
    if (this.driver.state() === 'closed') this.cut(0);
  }

  /** Messages have been missing `since` then. The connection may have gone silent without closing, or be slow to open. */
  replaceIfSilent(since: number): void {
    if (!this.subscriber || performance.now() - Math.max(since, this.openedAt) < this.backoff) return;
    this.cut(0);
    this.backOff(new Error('no message has arrived'));
  }

  /** Drops the connection. The next `open` makes another. */
  cut(retryMs: number): void {
    this.subscriber?.then((each) => each.end(), ignore);
    this.subscriber = undefined;
    this.retryAt = performance.now() + retryMs;
  }

  private backOff(error: unknown): void {
    this.backoff = Math.min(2 * this.backoff, LONGEST_BACKOFF_MS);
    if (this.backoff === LONGEST_BACKOFF_MS) this.owner.keepsFailing(error);
  }

  private recoverFrom(error: unknown, hadSubscribed: boolean): void {
    if (isRefusal(error)) return this.cut((this.backoff = LONGEST_BACKOFF_MS));
    // An idle timeout on the way cuts one good connection after another.
    if (hadSubscribed) return this.cut((this.backoff = FIRST_BACKOFF_MS));
    this.cut(this.backoff);
    this.backOff(error);
  }

  private connect(): Promise<void> {
    this.openedAt = performance.now();
    return new NativePromise((resolve, reject) => {
      let hasSubscribed = false;
      const fail = (error: unknown = new Error('the subscription was cut')): void => {
        if (this.subscriber === subscriber) this.recoverFrom(error, hasSubscribed);
        if (!isRefusal(error)) return reject(error);
        this.owner.refused(error);
        resolve();
      };
      const succeed = (): void => {
        hasSubscribed = true;
        this.owner.progress();
        resolve();
      };
      const message = (channel: string, text: string): void => {
        this.backoff = FIRST_BACKOFF_MS;
        this.listeners.get(channel)?.forEach((listener) => listener(text));
      };
      const subscriber = this.driver.openSubscriber(
        { message, progress: () => this.owner.progress(), cut: fail },
        this.slot,
      );
      this.subscriber = subscriber;
      this.slot = randomInt(SLOTS);
      subscriber.then((each) => subscribeTo(each, [...this.listeners.keys()])).then(succeed, fail);
    });
  }
}

import { randomUUID } from 'node:crypto';
import type { StoreWatcher } from '../../cluster/store';
import { later } from '../../support/timer';
import { ignore } from '../../support/values';
import { checkOnline, type Driver, type Subscriber } from './clients';
import { splitTags } from './format';

/**
 * The subscription to invalidations. Each message carries Redis's clock, which rises by one each time,
 * and so does the echo of a heartbeat: a lost message shows as a gap, whatever lost it.
 */
export class Feed {
  readonly sender = randomUUID();
  watcher: StoreWatcher | undefined;
  private subscriber: Subscriber | undefined;
  private heard: { epoch: string; clock: number } | undefined;
  private readonly echoes = new Map<string, () => void>();
  private lastEcho = 0;

  /** After `patience` ms without an echo the connection is replaced. */
  constructor(
    private readonly driver: Driver,
    readonly channel: string,
    private readonly patience: number,
  ) {}

  /** `shout` has Redis publish a word on a channel. Its echo arrives after every earlier message. */
  async sync(shout: (channel: string, word: string) => Promise<void>): Promise<void> {
    checkOnline(this.driver);
    const subscriber = (this.subscriber ??= this.subscribe());
    const word = `${++this.lastEcho}`;
    return new Promise((resolve, reject) => {
      const settle = (error?: unknown): void => {
        clearTimeout(timer);
        this.echoes.delete(word);
        if (error) reject(error);
        else resolve();
      };
      const cut = (error: unknown): void => {
        this.cut(subscriber);
        settle(error);
      };
      const timer = later(() => cut(new Error('the subscription is silent')), this.patience);
      this.echoes.set(word, settle);
      subscriber.ready.then(() => shout(`${this.channel}:${this.sender}`, word).catch(settle), cut);
    });
  }

  close(): void {
    if (this.subscriber) this.cut(this.subscriber);
  }

  private subscribe(): Subscriber {
    const subscriber: Subscriber = this.driver.subscribe([this.channel, `${this.channel}:${this.sender}`], {
      message: (channel, text) => this.subscriber === subscriber && this.receive(channel, text),
      // The client would reconnect by itself, and hide that messages were missed meanwhile.
      cut: () => this.cut(subscriber),
    });
    subscriber.ready.catch(ignore);
    return subscriber;
  }

  private cut(subscriber: Subscriber): void {
    if (this.subscriber !== subscriber) return;
    this.subscriber = undefined;
    subscriber.end();
    if (this.heard) this.watcher?.lost();
    this.heard = undefined;
  }

  private receive(channel: string, text: string): void {
    const [, epoch, clockText, word, tagText] = /^(\d+) (\d+) (\S+)\n?([^]*)$/.exec(text) ?? [];
    const clock = Number(clockText);
    const { heard, watcher } = this;
    if (channel !== this.channel) {
      if (heard && (heard.epoch !== epoch || heard.clock !== clock)) watcher?.lost();
      this.heard = { epoch, clock };
      this.echoes.get(word)?.();
      return;
    }
    const tags = epoch === undefined ? undefined : splitTags(tagText);
    if (!tags) watcher?.lost();
    else if (word !== this.sender) watcher?.invalidated(tags);
    // Channels span databases, so another epoch may be another database's. The next echo tells.
    if (heard && heard.epoch === epoch) {
      if (clock !== heard.clock + 1) watcher?.lost();
      heard.clock = clock;
    }
  }
}

// Holding the right to compute an entry, and waiting for another process that holds it.
import { detached, NativePromise } from '../support/async';
import { later, type Timer } from '../support/time';
import { ignore } from '../support/values';
import type { Link } from './link';
import type { ReadResult, Store, StoredEntry } from './store';

const RENEW_MS = 1000;

/** An entry's tags. `common` are those that it shares with the rest of its batch, if the store takes them apart. */
export interface TagLists {
  readonly own: readonly string[];
  readonly common?: readonly string[] | undefined;
}

/** For each link, the leases that were held when it last renewed, and those that were taken since. */
const toRenew = new WeakMap<Link, Lease[]>();

/**
 * The right to compute one entry. It both stops a stampede and fences the write, as in
 * "Scaling Memcache at Facebook" (Nishtala et al., NSDI 2013, section 3.2.1).
 */
export class Lease {
  private isHeld = true;

  constructor(
    private readonly link: Link,
    private readonly id: string,
    private readonly token: string,
  ) {}

  /** Resolves to what the store found, or to undefined if it is away. A lease that comes after that is given up. */
  static read(link: Link, id: string, read: () => Promise<ReadResult>): Promise<ReadResult | undefined> {
    return link.ask(read, (late) =>
      late?.then(({ lease }) => lease && new Lease(link, id, lease).release(), ignore),
    );
  }

  /** Nearly all leases end before they need it, so those of a link share one timer. */
  keepRenewing(): void {
    const { link } = this;
    const leases = toRenew.get(link);
    if (leases) return void leases.push(this);
    toRenew.set(link, [this]);
    detached(() => later(() => Lease.renewAll(link), RENEW_MS));
  }

  private static renewAll(link: Link): void {
    const held = toRenew.get(link)!.filter(({ isHeld }) => isHeld);
    toRenew.delete(link);
    for (const lease of held) {
      lease.keepRenewing();
      const renewal = link.ask(() => link.store.renew(lease.id, lease.token));
      void renewal.then((isStillHeld) => (lease.isHeld &&= isStillHeld !== false));
    }
  }

  /** Whether this process is known to have heard every invalidation from before the lease. */
  isCaughtUp(): boolean {
    return this.link.store.hasHeard?.(this.token) ?? false;
  }

  /** Gives up the lease. Resolves to whether the write passed the fence, or to undefined if the store is away. */
  write({ own, common }: TagLists, entry?: StoredEntry, onSend = ignore): Promise<boolean | undefined> {
    const { link, id, token } = this;
    const { store } = link;
    this.isHeld = false;
    const question = (): Promise<boolean> => {
      onSend();
      return common ? store.writeInBatch!(id, token, own, common, entry) : store.write(id, token, own, entry);
    };
    return link.ask(question, () => this.free());
  }

  /** With `unstorable`, those who wait are told that no value will come. */
  release(unstorable = false): void {
    if (this.isHeld) this.free(unstorable);
    this.isHeld = false;
  }

  /** Also in an outage, which may be no more than a delay: the next call would have to wait for the lease to lapse. */
  private free(unstorable = false): void {
    const { store } = this.link;
    const free = async (): Promise<unknown> =>
      unstorable && store.decline ? store.decline(this.id, this.token) : store.write(this.id, this.token, []);
    free().catch(ignore);
  }
}

const FIRST_POLL_MS = 4;
const LONGEST_POLL_MS = 64;

/** Waits for another process's lease to end. The store may say when it does; polling is the fallback. */
export class Waiter {
  /** Whether the holder has said that the value cannot be stored, so that waiting is in vain. */
  isInVain = false;
  private pause = FIRST_POLL_MS;
  private wasWoken = false;
  private resume: (() => void) | undefined;
  private timer: Timer | undefined;
  private readonly stopListening: (() => void) | undefined;

  constructor(store: Store, id: string) {
    this.stopListening = store.onLeaseEnd?.(id, (declined) => {
      this.isInVain ||= declined;
      this.wake();
    });
  }

  /** Resolves when it is worth reading again. Its timer keeps the process alive, since a caller is waiting. */
  async wait(): Promise<void> {
    if (!this.wasWoken) {
      await new NativePromise<void>((goOn) => (this.timer = setTimeout((this.resume = goOn), this.pause)));
      this.pause = Math.min(2 * this.pause, LONGEST_POLL_MS);
    }
    this.wasWoken = false;
  }

  stop(): void {
    this.stopListening?.();
    this.wake();
  }

  private wake(): void {
    this.wasWoken = true;
    clearTimeout(this.timer);
    this.resume?.();
  }
}

import { EVERY_MEMBER, EVERYTHING } from '../dependencies/clock';
import { detached } from '../support/async';

const MOST_HELD = 10_000;

/** Tags that wait to be sent. They go in batches, one at a time, and are held for as long as sending fails. */
export class Outbox {
  private unsent = new Set<string>();
  private inFlight: ReadonlySet<string> | undefined;
  private batchWaiting = false;
  private isHolding = false;
  private releases = 0;
  private sending: Promise<void> | undefined;

  /** `send` resolves to whether the tags arrived, and never rejects. */
  constructor(private readonly send: (tags: string[]) => Promise<boolean>) {}

  /** Settles once every tag so far has been sent or is being held. It is undefined if that is so already. */
  pending(): Promise<void> | undefined {
    return this.sending;
  }

  holdsTags(): boolean {
    return this.isHolding && this.unsent.size > 0;
  }

  /** A test for the tags that have not arrived by now, if there are any. It stays valid after they have. */
  backlog(): ((tag: string) => boolean) | undefined {
    const { unsent, inFlight } = this;
    if (!inFlight && unsent.size === 0) return undefined;
    const has = (tag: string): boolean => unsent.has(tag) || inFlight?.has(tag) === true;
    return (tag) => has(tag) || has(EVERYTHING);
  }

  add(tags: Iterable<string>): void {
    for (const tag of tags) this.unsent.add(tag);
    if (!this.isHolding) this.planBatch();
    else if (this.unsent.size > MOST_HELD)
      this.unsent = new Set(this.unsent.has(EVERY_MEMBER) ? [EVERYTHING, EVERY_MEMBER] : [EVERYTHING]);
  }

  hold(): void {
    this.isHolding = true;
  }

  release(): void {
    this.isHolding = false;
    this.releases++;
    this.planBatch();
  }

  private planBatch(): void {
    if (this.batchWaiting || this.unsent.size === 0) return;
    this.batchWaiting = true;
    const sending: Promise<void> = (this.sending = detached(async () => {
      await this.sending;
      await this.sendBatch();
      if (this.sending === sending) this.sending = undefined;
    }));
  }

  private async sendBatch(): Promise<void> {
    this.batchWaiting = false;
    if (this.isHolding) return;
    const tags = (this.inFlight = this.unsent);
    this.unsent = new Set();
    const { releases } = this;
    const arrived = await this.send([...tags]);
    this.inFlight = undefined;
    if (arrived) return;
    // If the store came back just after the failure, no further release would follow.
    if (releases === this.releases) this.hold();
    this.add(tags);
  }
}

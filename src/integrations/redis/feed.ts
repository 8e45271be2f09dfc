import { NativePromise } from '../../support/async';
import { splitTags } from './format';
import { type Markers, witnessOf } from './markers';
import { hasReached, NOWHERE, type Position, positionArguments } from './position';
import { HEARTBEAT } from './scripts';
import type { Subscription } from './subscription';

/** How long a message that is known to be on its way may take, before its tags are fetched instead. */
const PATIENCE_MS = 50;

/** A sender's name ends with its number of shards. Those of format 1 have none, and write no witness. */
export const layoutOf = (sender: string): string | undefined => sender.split('/')[1];

interface FeedOwner {
  invalidated(tags: string[], sender?: string): void;
  /** This process may have missed invalidations. */
  lost(): void;
  /** The markers have begun anew, perhaps because Redis itself had lost invalidations. */
  epochEnded(): void;
}

/**
 * Follows the invalidations of one set of markers. Each message carries the clock, so a lost one shows as a
 * gap. A heartbeat asks for the clock, and whatever has not arrived by message is then read from the markers.
 */
export class Feed {
  /** Every invalidation up to here has been passed to the watcher. */
  private heard = NOWHERE;
  /** The latest message in that epoch, which the master must still know of. */
  private latest = { ...NOWHERE, witness: '' };
  private readonly awaitingMessages = new Set<() => void>();
  /** When a message was first waited for in vain, if none has come since. Until one does, none is waited for. */
  private missingSince: number | undefined;

  constructor(
    private readonly markers: Markers,
    private readonly subscription: Subscription,
    readonly channel: string,
    private readonly sender: string,
    private readonly tell: FeedOwner,
  ) {
    subscription.listen(channel, markers.key, (text) => this.receive(text));
  }

  hasHeard(position: Position): boolean {
    return hasReached(this.heard, position);
  }

  async beat(): Promise<Position> {
    const { markers, latest } = this;
    const args = [...positionArguments(latest), latest.witness, markers.endedEpoch, this.channel];
    return (
      await markers.advance(HEARTBEAT, [markers.entryKey('probe'), markers.leaseKey('probe')], args)
    )[0];
  }

  async sync(): Promise<void> {
    const position = await this.beat();
    if (this.heard === NOWHERE) this.heard = position;
    if (position.epoch !== this.heard.epoch) {
      this.tell.lost();
      this.tell.epochEnded();
      return this.fetchMissed();
    }
    if (!this.hasHeard(position) && this.missingSince === undefined) await this.awaitMessages(position);
    if (this.hasHeard(position)) return;
    this.missingSince ??= performance.now();
    await this.fetchMissed();
    // The message may have come meanwhile.
    if (this.missingSince !== undefined) this.subscription.replaceIfSilent(this.missingSince);
  }

  private awaitMessages(position: Position): Promise<void> {
    return new NativePromise((resolve) => {
      const stop = (): void => {
        clearTimeout(timer);
        this.awaitingMessages.delete(check);
        resolve();
      };
      const check = (): void => void (this.hasHeard(position) && stop());
      const timer = setTimeout(stop, PATIENCE_MS);
      this.awaitingMessages.add(check);
    });
  }

  private async fetchMissed(): Promise<void> {
    const { position, tags, isLost } = await this.markers.catchUp(this.heard);
    if (isLost) this.tell.lost();
    if (tags.length) this.tell.invalidated(tags);
    if (!this.hasHeard(position)) this.heard = position;
  }

  private receive(text: string): void {
    const [, epoch, clockText, sender, tagText] = /^(\d+) (\d+) (\S+)\n?([^]*)$/.exec(text) ?? [];
    const tags = epoch === undefined ? undefined : splitTags(tagText);
    if (!tags) return;
    this.missingSince = undefined;
    if (sender !== this.sender) this.tell.invalidated(tags, sender);
    // Channels span databases, so another epoch may be another database's. The next heartbeat tells.
    if (epoch !== this.heard.epoch) return;
    const clock = Number(clockText);
    this.latest = { epoch, clock, witness: layoutOf(sender) ? witnessOf(sender) : '' };
    if (clock === this.heard.clock + 1) this.heard = { epoch, clock };
    for (const check of this.awaitingMessages) check();
  }
}

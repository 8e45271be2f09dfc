import type { Store } from '../../cluster/store';
import { EVERYTHING } from '../../dependencies/clock';
import { ignore } from '../../support/values';
import { layoutOf } from './feed';
import { NOWHERE, positionArguments } from './position';
import { RELAYED } from './scripts';
import { type Common, Shard } from './shard';

/**
 * A store with several shards. Its own slot is the one of a store without shards, and holds no entries.
 * Every process sends its invalidations there too, so that is where those of a process with another
 * number of shards are found, to be relayed to these.
 */
export class Hub extends Shard {
  private relayed = NOWHERE;
  private noted = NOWHERE;

  constructor(
    common: Common,
    base: string,
    channel: string,
    readonly shards: readonly Shard[],
  ) {
    super(common, base, channel, `#shards:${shards.length}`);
  }

  shardOf(id: string): Store {
    return this.shards[parseInt(id.slice(0, 8), 16) % this.shards.length];
  }

  /** A marker notes how far these shards have followed the hub, so nothing is missed while no process runs. */
  override async sync(): Promise<void> {
    // Redis picks a key's slot by its first pair of braces.
    if (this.common.connection.driver.keyPrefix.match(/{.*}/)) this.common.warnOnce('shards');
    await super.sync();
    const { position, tags, isLost } = await this.markers.catchUp(this.relayed, this.layout);
    this.relayed = position;
    if (isLost) tags.push(EVERYTHING);
    if (tags.length === 0 && this.noted !== NOWHERE) return;
    this.noted = NOWHERE;
    // It is not awaited, since a shard that is down would hold up the hub.
    this.watcher
      ?.relay?.(tags)
      .then(() => this.markers.run(RELAYED, [], [...positionArguments(position), this.layout]))
      .then(() => this.relayed === position && (this.noted = position), ignore);
  }

  /** Passes a stranger's message on at once. Those of this layout come through the shards as well. */
  protected override heard(tags: string[], sender: string | undefined): void {
    if (sender && layoutOf(sender) !== layoutOf(this.common.sender))
      this.watcher?.relay?.(tags).catch(ignore);
  }
}

import { randomInt } from 'node:crypto';
import type { Connection } from './connection';
import type { Argument } from './driver';
import { splitTags } from './format';
import { NOWHERE, type Position, positionArguments, positionIn } from './position';
import { CATCH_UP, type Script } from './scripts';

export const witnessOf = (sender: string): string => `#seen:${sender}`;

/** One set of markers with the keys that share its slot. It runs scripts on them, and remembers what it saw. */
export class Markers {
  /** An epoch that this process has seen end. If it comes back, so has old data. */
  endedEpoch = '0';
  /** Where this process last wrote its witness. */
  private witnessed = NOWHERE;
  private readonly loaded = new Set<Script>();
  readonly key: string;
  private readonly witness: string;

  constructor(
    private readonly connection: Connection,
    private readonly base: string,
    sender: string,
    readonly onProgress: () => void,
  ) {
    this.key = `${base}:markers`;
    this.witness = witnessOf(sender);
  }

  entryKey(id: string): string {
    return `${this.base}:entry:${id}`;
  }

  leaseKey(id: string): string {
    return `${this.base}:lease:${id}`;
  }

  listKey(name: string): string {
    return `${this.base}:tags:${name}`;
  }

  /** The random number becomes the epoch if one is needed, and makes a lease unique. */
  run(script: Script, keys: string[], args: Argument[]): Promise<unknown[]> {
    const { epoch, clock } = this.witnessed;
    const isLoaded = this.loaded.has(script);
    if (!isLoaded) this.loaded.add(script);
    const allArgs = [`${randomInt(1, 2 ** 46)}`, this.witness, epoch, `${clock}`, ...args];
    return this.connection.run(script, isLoaded, [this.key, ...keys], allArgs, this.onProgress);
  }

  /** The tags that were invalidated after `since`. If `isLost`, there were more than those. */
  async catchUp(
    since: Position,
    layout = '',
  ): Promise<{ position: Position; tags: string[]; isLost: boolean }> {
    const [text, missed, known = ''] = await this.locate(CATCH_UP, [], [...positionArguments(since), layout]);
    const tags = splitTags(String(missed));
    return { position: positionIn(text), tags: tags ?? splitTags(String(known)) ?? [], isLost: !tags };
  }

  /** For a script that writes the witness. Returns the position, and the rest of the reply. */
  async advance(script: Script, keys: string[], args: string[]): Promise<[Position, string]> {
    const [text, rest] = await this.locate(script, keys, args);
    const position = positionIn(text);
    if (position.epoch !== this.witnessed.epoch) this.endedEpoch = this.witnessed.epoch;
    this.witnessed = position;
    return [position, String(rest ?? '')];
  }

  /** For a script that returns a position. A late one from a server that was left would pass for another failover. */
  private async locate(script: Script, keys: string[], args: string[]): Promise<unknown[]> {
    const { detour } = this.connection;
    const route = detour.route();
    const reply = await this.run(script, keys, args);
    if (detour.route() !== route) throw new Error('the answer came on a connection that is no longer used');
    return reply;
  }
}

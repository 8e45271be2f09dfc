import type { Key } from '../keys/key';
import { type Tag, allLive } from './tags';

/** What can end an entry's life. Times are `Date.now()` readings. */
export interface Life {
  readonly storedAt: number;
  readonly freshUntil: number;
  /** The end of the longer stale window. */
  readonly keptUntil: number;
  readonly tags: Tag[] | undefined;
}

/** A settled result. Each field costs 8 bytes per entry, so what only some need is in `life`. */
export class Entry {
  /** Hits that eviction has not yet rewarded. */
  uses = 0;
  /** When it left eviction's window; undefined while it is in there. */
  leftAt: number | undefined = undefined;
  older: Entry = this;
  newer: Entry = this;

  constructor(
    readonly key: Key,
    /** What a hit returns: the value, a promise of it, or an Observable that replays. */
    readonly result: unknown,
    readonly value: unknown,
    readonly life: Life | undefined,
  ) {}
}

/** Whether an entry may be handed out, if up to `grace` ms past its ttl will do. */
export function isUsable(life: Life, now: number, grace: number): boolean {
  const inTime = now < life.freshUntil || (now < life.freshUntil + grace && now < life.keptUntil);
  return inTime && now >= life.storedAt && allLive(life.tags);
}

import type { Key } from '../keys/key';
import type { MissReason } from '../observe/meter';
import { shared } from '../support/shared';
import type { Basis } from '../validity/basis';
import { type Watch, watchHolds } from '../validity/watch';

/** A further condition for using an entry, which is not passed on to outer runs. A store's word is one. */
export interface Guard {
  /** Whether the entry may be used right now. */
  holds(): boolean;
  /** Whether it never may again. */
  isVoid(): boolean;
  /** The tags whose invalidation makes it void. */
  readonly tags?: readonly string[] | undefined;
}

/** Why a value left a cache. */
export type Disposal = 'evicted' | 'expired' | 'invalidated' | 'replaced';

/** What can end an entry's life. Times are `Date.now()` readings. */
export class Life {
  constructor(
    readonly storedAt: number,
    readonly freshUntil: number,
    /** The longer of the stale windows, for which the entry is kept after that. */
    readonly staleFor: number,
    readonly basis: Basis | undefined,
    readonly watch: Watch | undefined,
    readonly guard: Guard | undefined,
  ) {}

  /** Whether it is fresh, or at most `grace` ms past that. A clock that was set back expires it. */
  isInTime(now: number, grace: number): boolean {
    const { freshUntil } = this;
    return (
      freshUntil === Infinity || (now < freshUntil + Math.min(grace, this.staleFor) && now >= this.storedAt)
    );
  }

  /** When it can be released. It is Infinity only if time plays no part at all. */
  keptUntil(): number {
    return this.freshUntil === Infinity
      ? Infinity
      : Math.min(this.freshUntil + this.staleFor, Number.MAX_VALUE);
  }

  /** Hears of a hit. */
  wasRead?(): void;

  isInvalidated(): boolean {
    return this.basis?.isCurrent() === false || this.guard?.isVoid() === true;
  }

  /** Whether it is fresh, and needs no check but of its tags. */
  isPlainAt(now: number): boolean {
    return !this.guard && !this.watch && this.isInTime(now, 0) && !this.isInvalidated();
  }

  /** For an entry that a call could not use. */
  whyUnusable(now: number): MissReason {
    return this.isInTime(now, 0) || this.isInvalidated() ? 'invalidated' : 'expired';
  }

  /** This may call the `deps` of inner members, which are user code. */
  allowsUse(now: number, grace: number): boolean {
    return (
      this.isInTime(now, grace) &&
      !this.isInvalidated() &&
      this.guard?.holds() !== false &&
      (this.watch === undefined || watchHolds(this.watch))
    );
  }
}

/** The life of an entry with the `idle` option, which also ends when it has gone unread for too long. */
export class IdleLife extends Life {
  idle = Infinity;
  private readAt = Date.now();

  override isInTime(now: number, grace: number): boolean {
    return super.isInTime(now, grace) && now < this.readAt + this.idle;
  }

  override keptUntil(): number {
    return Math.min(super.keptUntil(), this.readAt + this.idle);
  }

  override wasRead(): void {
    this.readAt = Date.now();
  }
}

/** A settled result. Each field costs 8 bytes for every entry, so what only some need is in `life`. */
export interface Entry {
  readonly value: unknown;
  /** What a hit returns: the value, a promise of it, or an Observable that replays. */
  readonly result: unknown;
  readonly life: Life | undefined;
  /** When it was stored, as `stamp` gives that. A getter's bare value has no place for it. */
  readonly stamp?: number;
}

const EPOCH = shared('epoch', Date.now());

/** The time as a small integer, for the first 24 days. V8 keeps that in the field itself, where it would box a date. */
export function stamp(): number {
  const elapsed = Date.now() - EPOCH;
  return (elapsed | 0) === elapsed ? elapsed | 0 : elapsed;
}

/** An entry with its place in the order of eviction. A full cache reuses the one that it evicts. */
export class QueuedEntry implements Entry {
  /** Hits that eviction has not yet rewarded. */
  uses = 0;
  /** When it left eviction's window; undefined while it is in there. */
  leftAt: number | undefined = undefined;
  stamp = 0;
  older: QueuedEntry = this;
  newer: QueuedEntry = this;

  constructor(
    public key: Key,
    public value: unknown,
    public result: unknown,
    public life: Life | undefined,
  ) {}
}

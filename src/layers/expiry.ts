// `ttl` and `idle`: when an entry expires.
import type { Layer } from '../member/definition';
import type { Meter } from '../observe/meter';
import { Lifetime } from '../storage/entry';
import { badReturn } from '../support/errors';
import { toMilliseconds } from '../support/units';
import type { Method } from '../support/values';

/** The lifetime of an entry that also ends when it has gone unread for too long. */
class IdleLifetime extends Lifetime {
  private readAt = this.storedAt;

  constructor(
    now: number,
    freshUntil: number,
    private readonly idle: number,
  ) {
    super(now, freshUntil);
  }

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

/** 0, which keeps nothing, if the callback failed. */
function ask(ttl: Method, meter: Meter, value: unknown, self: unknown, args: unknown[]): number {
  try {
    const duration = ttl.call(self, value, ...args);
    const ms = toMilliseconds(duration);
    if (Number.isNaN(ms)) throw badReturn('ttl', "a duration such as 500 or '30s'", duration);
    return ms;
  } catch (error) {
    meter.reportThrown('`ttl`', error);
    return 0;
  }
}

export const expiring: Layer = (_next, { options: { ttl, idle }, meter }) =>
  (ttl !== Infinity || idle !== Infinity) && {
    lifetime(value, self, args) {
      const ms = typeof ttl === 'number' ? ttl : ask(ttl, meter, value, self, args);
      const now = Date.now();
      return idle === Infinity ? new Lifetime(now, now + ms) : new IdleLifetime(now, now + ms, idle);
    },
  };

// Which members leave their cache alone inside a transaction, `uncached` or a write.
import { enclosingBypass, isBypassingAll, isInTransaction, openAround } from '../context/bypass';
import type { Bypass, WriteTarget } from '../context/context';
import type { Basis } from '../validity/basis';
import type { Member } from './member';

/** Whether the caller is inside a bypass of all caches that applies to the member. `uncached` does not apply to @Dedupe. */
export function isInBypassFor({ options, memoizes }: Member): boolean {
  return options.bypass && (memoizes ? isBypassingAll() : isInTransaction());
}

/** A synchronous member without tags is taken to compute, and not to read a database, so it stays cached. */
export function isBypassed(member: Member): boolean {
  return (
    isInBypassFor(member) && ((member.kind ?? 'value') !== 'value' || member.hasTags() || member.options.raw)
  );
}

const NO_WRITES: readonly WriteTarget[] = [];

/** What the writes around a call of the member are going to invalidate. The call was made inside `bypass`. */
export function writesAround({ options }: Member, bypass: Bypass | undefined): readonly WriteTarget[] {
  return bypass && options.bypass ? openAround(bypass).flatMap(({ target }) => target ?? []) : NO_WRITES;
}

export function isReachedBy(writes: readonly WriteTarget[], basis: Basis | undefined): boolean {
  return basis !== undefined && writes.some((write) => write.reaches(basis));
}

/**
 * An Observable gives out its values before it is known what they are built from. So inside a write it neither
 * shares a run nor fills the cache, whatever that write is going to invalidate.
 */
export function isInsideWrite(member: Member): boolean {
  return writesAround(member, enclosingBypass()).length > 0;
}

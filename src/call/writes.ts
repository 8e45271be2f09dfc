// Inside a method with `@Invalidate`, calls leave alone what that method is going to invalidate.
import { enclosingBypass } from '../context/bypass';
import { currentFrame } from '../context/context';
import type { Call } from '../member/address';
import { isReachedBy, writesAround } from '../member/bypass';
import { tagsOfCall } from '../member/callbacks';
import { lastFailure } from '../run/failures';
import type { Run } from '../run/run';
import { Basis } from '../validity/basis';
import { clock } from '../validity/clock';

/** Whether the call is inside a write that is going to clear its member. */
export function isClearedByWrite({ member, self }: Call): boolean {
  return writesAround(member, enclosingBypass()).some((write) => write.includes(member, self));
}

/** Whether all that is known so far shows a write's tag. A run that learns one later is judged when it ends. */
export function meetsTagOfWrite(call: Call): boolean {
  const { member, key } = call;
  const writes = writesAround(member, enclosingBypass());
  if (writes.length === 0) return false;
  const shelf = call.shelf!;
  if (member.kind === 'observable' && !shelf.find(key, 0)) return true;
  const bases = [
    new Basis(tagsOfCall(call) ?? [], clock.now),
    shelf.find(key, Infinity)?.life?.basis,
    lastFailure(call)?.life?.basis,
    (shelf.runAt(key) as Run | undefined)?.frame.basis(),
    // A @Dedupe has no tags, so it goes by those of the run that it reads for.
    member.memoizes ? undefined : currentFrame()?.basis(),
  ];
  const readsForResultTags = !member.memoizes && member.stackedWith.some(({ options }) => options.resultTags);
  return readsForResultTags || bases.some((basis) => isReachedBy(writes, basis));
}

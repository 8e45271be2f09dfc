// Where a member's values come from when no tier has them: from its method, or else from a batch.
import type { Recipient } from '../member/address';
import type { Member } from '../member/member';
import { NativePromise } from '../support/promise';
import { shared } from '../support/shared';
import { recentFailure } from './failures';
import { invoke } from './invoke';
import type { Run } from './run';

/** Takes the place of calling the method. `args` fit the run's key, and `recipient` hears the outcome. */
export type Origin = (run: Run, args: unknown[], recipient: Recipient) => void;

export const origins = shared('origins', new WeakMap<Member, Origin>());

/** For a loader that did not find the value of an asynchronous member. */
export async function produce(run: Run, args: unknown[]): Promise<unknown> {
  const failure = run.purpose === 'refresh' ? undefined : recentFailure(run.call);
  if (failure) {
    run.frame.takeOn(failure.life!.basis);
    throw failure.value;
  }
  const origin = origins.get(run.call.member);
  if (origin) return new NativePromise((succeed, fail) => origin(run, args, { succeed, fail }));
  const { kind, result } = invoke(run, args);
  if (kind === 'thrown') throw result;
  return result;
}

// Notices calls that can never hit, and says how to mend them.
import { isInsideRun } from '../context/context';
import type { Call } from '../kernel/steps';
import { isIterationStep } from '../keys/iteration';
import { sameKey, type Token } from '../keys/key';
import { serializeKey } from '../keys/serialize';
import { identitiesIn } from '../keys/tokenize';
import type { Definition, Layer } from '../member/definition';
import { CALLS_BEFORE_REPORT } from '../observe/meter';
import { noteUse } from '../observe/versions';
import { MemokitError } from '../support/errors';
import { isObject } from '../support/values';
import { keyOfArguments } from './key';

const CONTEXTS_BEFORE_REPORT = 10;

/** Whether the call came from `list.map(fn)` or its like. It then runs uncached. */
function isMappedOver(member: Definition, args: unknown[]): boolean {
  if (args.length < 3 || member.options.key || !isObject(args[args.length - 1])) return false;
  // A function that declares the list, and is called inside a run, is more likely a recursion over that list.
  if (member.declared.length >= args.length && isInsideRun()) return false;
  if (!isIterationStep(args)) return false;
  member.meter.reportOnce(
    'MEMOKIT_NEVER_HITS',
    'it was given an item, its index and the whole list, as by list.map(fn), so those calls are not cached. ' +
      'Write list.map((item) => fn(item)), or add `key: (item) => item`.',
  );
  return true;
}

/** What is known of the misses of a member that has yet to hit. */
interface Streak {
  /** What the first key compared by identity. */
  readonly identities: Token[];
  /** The number of misses at which to look at a key again. */
  due: number;
  /** The different further arguments that a batch has had. */
  readonly contexts: Set<string>;
}

/** Why a key can never be equal to another, if that shows. A key that could not cross processes holds an identity. */
function identityIn(
  member: Definition,
  { self, args, key }: Call,
  { identities }: Streak,
): string | undefined {
  // One client that goes with every call is compared by identity too, and does no harm.
  if (sameKey(identitiesIn(key), identities)) return undefined;
  try {
    keyOfArguments(member, self, args, true);
  } catch (error) {
    if (error instanceof MemokitError && error.code === 'MEMOKIT_KEY_NOT_PORTABLE') return error.message;
  }
  return undefined;
}

/** A batch's ids are expected to differ, but its further arguments are not. */
function contextIn(member: Definition, { args }: Call, { contexts }: Streak): string | undefined {
  if (!member.batching || args.length < 2 || member.options.key || !args.slice(1).some(isObject))
    return undefined;
  if (contexts.size < CONTEXTS_BEFORE_REPORT) contexts.add(serializeKey(args.slice(1)));
  return contexts.size < CONTEXTS_BEFORE_REPORT
    ? undefined
    : 'the arguments after the list keep changing, as a context that is new for each request does, and they are part of ' +
        'the key of each id. Pick what matters with `key`, as in `key: (id) => id`.';
}

export const diagnosing: Layer = (next, member) => {
  const { meter } = member;
  let streak: Streak | undefined;
  function checkEverHits(call: Call): void {
    streak ??= { identities: identitiesIn(call.key), due: CALLS_BEFORE_REPORT, contexts: new Set() };
    const context = contextIn(member, call, streak);
    // A batch counts its misses a whole list at a time.
    if (meter.misses + 1 < streak.due) return;
    streak.due = meter.misses + CALLS_BEFORE_REPORT;
    const why = context ?? identityIn(member, call, streak);
    if (why) meter.reportOnce('MEMOKIT_NEVER_HITS', `1,000 calls have missed and none has hit: ${why}`);
  }
  return {
    answer: (call) => next.answer(!call.isLocated && isMappedOver(member, call.args) ? call.uncache() : call),
    miss(call, run) {
      if (run) return next.miss(call, run);
      noteUse();
      // The ids of one call of a batch can join each other, which says nothing of other calls.
      if (meter.hits + meter.staleHits === 0 && (member.batching || !meter.joins) && !member.slots)
        checkEverHits(call);
      return next.miss(call, run);
    },
  };
};

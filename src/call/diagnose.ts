// Notices calls that can never hit, and says how to mend them.
import { isInsideRun } from '../context/context';
import { isIterationStep } from '../keys/iteration';
import { sameKey, type Token } from '../keys/key';
import { partitionIn, withoutPartition } from '../keys/pattern';
import { serializeKey } from '../keys/serialize';
import { identitiesIn } from '../keys/tokenize';
import { type Call, keyOfArguments } from '../member/address';
import { checkText } from '../member/key-callbacks';
import type { Member } from '../member/member';
import type { Meter } from '../observe/meter';
import { origins } from '../run/origin';
import { MemokitError } from '../support/errors';
import { isObject } from '../support/values';

const MISSES_BEFORE_REPORT = 1000;
const CONTEXTS_BEFORE_REPORT = 10;

/** Whether the call came from `list.map(fn)` or its like. It then runs uncached. */
export function isMappedOver(member: Member, args: unknown[]): boolean {
  if (member.options.key || args.length < 3 || !isObject(args[args.length - 1])) return false;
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

const WHY_NEVER_CACHED = {
  transaction:
    'a transaction or `uncached` was around each of them. If every request opens a transaction, open one only for ' +
    'those that write, or give this member `bypass: false` if it reads nothing that they write.',
  request: "it has scope 'request', and they were made outside a request. Wrap that work in runInRequest.",
};

function hasNeverHit({ hits, staleHits }: Meter): boolean {
  return hits + staleHits === 0;
}

/** For a call that is about to leave the cache alone. */
export function checkEverCached({ meter }: Member, why: keyof typeof WHY_NEVER_CACHED): void {
  if (meter.bypassed + 1 < MISSES_BEFORE_REPORT || !hasNeverHit(meter) || meter.joins) return;
  meter.reportOnce(
    'MEMOKIT_NEVER_HITS',
    `1,000 calls have run uncached and none has hit: ${WHY_NEVER_CACHED[why]}`,
  );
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

const streaks = new WeakMap<Member, Streak>();

/** Why a key can never be equal to another, if that shows. A key that could not cross processes holds an identity. */
function identityIn({ member, self, args, key }: Call, { identities }: Streak): string | undefined {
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
function contextIn({ member, args }: Call, { contexts }: Streak): string | undefined {
  if (!origins.has(member) || member.options.key || !args.slice(1).some(isObject)) return undefined;
  if (contexts.size < CONTEXTS_BEFORE_REPORT) contexts.add(serializeKey(args.slice(1)));
  return contexts.size < CONTEXTS_BEFORE_REPORT
    ? undefined
    : 'the arguments after the list keep changing, as a context that is new for each request does, and they are part of ' +
        'the key of each id. Pick what matters with `key`, as in `key: (id) => id`.';
}

function checkEverHits(call: Call): void {
  const { member, key } = call;
  const { meter } = member;
  // The ids of one call of a batch can join each other, which says nothing of other calls.
  if (!hasNeverHit(meter) || (meter.joins && !origins.has(member)) || member.slots === call.shelf) return;
  let streak = streaks.get(member);
  if (!streak)
    streaks.set(
      member,
      (streak = { identities: identitiesIn(key), due: MISSES_BEFORE_REPORT, contexts: new Set() }),
    );
  const context = contextIn(call, streak);
  // A batch counts its misses a whole list at a time.
  if (meter.misses + 1 < streak.due) return;
  streak.due = meter.misses + MISSES_BEFORE_REPORT;
  const why = context ?? identityIn(call, streak);
  if (why) meter.reportOnce('MEMOKIT_NEVER_HITS', `1,000 calls have missed and none has hit: ${why}`);
}

/** For a call that is about to miss. Each key misses once before it can hit, so hits need no check. */
export function diagnoseMiss(call: Call): void {
  const { member, key, args } = call;
  if (member.options.key) checkText(member.meter, 'its key', withoutPartition(key), args);
  // A job without a tenant has `undefined` in its partition, and that is no slip.
  checkText(member.meter, 'its partition', partitionIn(key)?.replaceAll('undefined', ''), []);
  checkEverHits(call);
}

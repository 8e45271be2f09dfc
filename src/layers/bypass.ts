// The layer around the calls that are made inside a transaction, `uncached` or a write, unless their member
// has `bypass: false`. It is outside all others, and other calls never meet it.
import { enclosingBypass, isBypassingAll, isInTransaction, openAround, openBypass } from '../context/bypass';
import { type Bypass, currentFrame, type WriteTarget } from '../context/context';
import { clock } from '../dependencies/clock';
import { TagSet } from '../dependencies/tag-set';
import { locate } from '../kernel/kernel';
import type { Call, Steps } from '../kernel/steps';
import { type Definition, type Layer, plugins, wrap } from '../member/definition';
import { lastFailure } from './failures';
import { checkEverCached } from './never-hits';
import { hasTags, tagsOfCall } from './tags';

const NEVER_CACHED =
  'a transaction or `uncached` was around each of them. If every request opens a transaction, open one only for ' +
  'those that write, or give this member `bypass: false` if it reads nothing that they write.';

/** Whether the caller is inside a bypass of all caches that applies to the member. `uncached` does not apply to @Dedupe. */
const isInBypassFor = ({ options, memoizes }: Definition): boolean =>
  options.bypass && (memoizes ? isBypassingAll() : isInTransaction());

/** A synchronous member without tags is taken to compute, and not to read a database, so it stays cached. */
export function isBypassed(member: Definition): boolean {
  const { kind = 'value', options } = member;
  return isInBypassFor(member) && (kind !== 'value' || hasTags(member) || options.raw);
}

/** What the writes that are still open around `bypass` are going to invalidate. */
const writesAround = (bypass?: Bypass): WriteTarget[] =>
  openAround(bypass).flatMap(({ target }) => target ?? []);

/** Has the call refuse, for as long as its writes last, whatever they are going to invalidate. Returns that test. */
function avoidWrites(call: Call): NonNullable<Call['avoids']> {
  const bypass = enclosingBypass();
  const concerns = (write: WriteTarget, tags?: TagSet): boolean =>
    write.includes(call.member, call.self) || (!!tags && write.reaches(tags));
  return (call.avoids ??= (tags) => writesAround(bypass).some((write) => concerns(write, tags)));
}

/** Whether all that is known so far shows that a write concerns the call. A run that learns a tag later is judged when it ends. */
function meetsWrite(member: Definition, call: Call): boolean {
  const { storage, key } = call;
  // An Observable gives out its values before it is known what they are built from.
  if (member.kind === 'observable' && !storage!.find(key, 0)) return true;
  if (!member.memoizes && member.stackedWith.some(({ options }) => options.resultTags)) return true;
  return [
    new TagSet(tagsOfCall(member, call) ?? [], clock.now),
    storage!.find(key, Infinity)?.lifetime?.tags,
    lastFailure(call)?.lifetime?.tags,
    call.runInProgress()?.frame.tags(),
    // A @Dedupe has no tags, so it goes by those of the run that it reads for.
    member.memoizes ? undefined : currentFrame()?.tags(),
  ].some((tags) => tags && call.avoids!(tags));
}

const isInsideWrite = (): boolean => writesAround(enclosingBypass()).length > 0;

const bypassing: Layer = (next, member) => {
  // An entry that has taken on tags counts as tagged.
  const hasTaggedEntry = (call: Call): boolean =>
    isInBypassFor(member) && !!locate(call).find(0)?.lifetime?.tags;
  return {
    answer(call) {
      avoidWrites(call);
      if (isBypassed(member) || hasTaggedEntry(call)) {
        const outer = currentFrame();
        if (outer) outer.sawBypass = true;
        checkEverCached(member.meter, NEVER_CACHED);
        call.uncache();
      } else if (isInsideWrite() && locate(call).storage && meetsWrite(member, call)) call.uncache();
      return next.answer(call);
    },
    begin(run) {
      // Clearing a member does not pass outward as a tag does, so whatever is built on this run is marked as outdated.
      if (avoidWrites(run.call)(undefined)) run.frame.addTags(undefined);
      return next.begin(run);
    },
    // Only now does it show whether a member that has never been called is synchronous.
    returned(run, result) {
      const kind = next.returned(run, result);
      if ((kind !== 'value' && isInBypassFor(member)) || (kind === 'observable' && isInsideWrite()))
        run.giveUpSlot();
      return kind;
    },
    // What a synchronous member has built on a bypassed call may be uncommitted.
    settle(run, outcome) {
      if (run.kind === 'value' && run.frame.sawBypass && isInBypassFor(member)) run.giveUpSlot();
      return next.settle(run, outcome);
    },
  };
};

const composed = new WeakMap<Steps, Steps>();

function stepsInBypass(member: Definition): Steps {
  const { steps, options } = member;
  if (!options.bypass || !(isInBypassFor(member) || isInsideWrite())) return steps;
  if (!composed.has(steps)) composed.set(steps, wrap(steps, member, [bypassing]));
  return composed.get(steps)!;
}

/** Opens a bypass, and brings in the layer for the calls inside it. */
export function beginBypass(kind: Parameters<typeof openBypass>[0]): Bypass {
  plugins.stepsInBypass ??= stepsInBypass;
  return openBypass(kind);
}

// `verifyHits`: runs the method on a share of hits too, and reports a result that differs from the cached one.
import { endBypass, isBypassing } from '../context/bypass';
import { needStorage, within, type WriteTarget } from '../context/context';
import { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import type { Call, Member } from '../kernel/steps';
import { beginBypass } from '../layers/bypass';
import { type Definition, install, type Layer, plugins } from '../member/definition';
import { readsMemory, tiers } from '../member/second-tier';
import { type Entry, Lifetime } from '../storage/entry';
import { NativePromise } from '../support/async';
import { endings } from '../support/ending';
import { badArgument } from '../support/errors';
import { type Observable, resultKind } from '../support/result-kinds';
import { callback, readOptions } from '../support/rules';
import { settings } from '../support/shared';
import { later } from '../support/time';
import { firstDifferenceIn } from '../values/difference';
import { readOnceKind } from '../values/read-once';

function lastValueOf(source: Observable): Promise<unknown> {
  let last: unknown;
  return new NativePromise((resolve, error) =>
    source.subscribe({ next: (value) => (last = value), error, complete: () => resolve(last) }),
  );
}

/** A check bypasses no cache. Its bypass only marks the hits inside it, which are not checked in turn. */
const NOTHING: WriteTarget = { reaches: () => false, includes: () => false };

/** Runs the method once more in the caller's context, but in `frame`. A failure says nothing, and gives `onEnd` no value. */
function runAgain({ member, self, args }: Call, frame: Frame, onEnd: (...fresh: unknown[]) => void): void {
  const bypass = beginBypass(NOTHING);
  const end = (...fresh: unknown[]): void => (endBypass(bypass), onEnd(...fresh));
  if (member.kind !== 'value') needStorage();
  try {
    const [result, promise] = within({ frame, bypass }, () => {
      const returned = member.method.apply(self, args);
      const kind = resultKind(returned);
      if (kind === 'observable') return [returned, lastValueOf(returned as Observable)] as const;
      return [returned, kind === 'promise' && NativePromise.resolve(returned)] as const;
    });
    if (promise) promise.then(end, () => end());
    else end(result);
  } catch {
    end();
  }
}

/** Whether the value has been invalidated or replaced since the hit, or the fresh one may itself be outdated. */
function isExplained(call: Call, cached: unknown, frame: Frame, since: number): boolean {
  const member = call.member as Definition;
  const inner = frame.tags();
  if (member.deletedAt > since || frame.since < since || inner?.isCurrent() === false) return true;
  if (inner && !member.options.follow) return true;
  // If only the store had the entry, there is no telling which invalidations concerned it.
  if (!readsMemory(member)) return clock.invalidatedAt > since;
  const entry = call.find(Infinity);
  return !entry || !Object.is(entry.value, cached);
}

const mismatch = (age: number | string, path: string): string =>
  `a hit on an entry that was ${age} ms old differed from a fresh result, first at ${path}. Look for a write that ` +
  'invalidates nothing, a `key` that leaves out an argument, or a caller who changes the result.';

export interface VerifyOptions {
  /** The share of hits to check, from 0 to 1. */
  rate: number;
  /** Replaces the comparison by content. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- It sees the results of every member.
  equals?: ((cached: any, fresh: any) => boolean) | undefined;
}

/** How long an invalidation may take to arrive from another process. */
const LAG_MS = 2000;

/** What the checks of one `verifyHits` share. */
class Verifier {
  private readonly startedAt = Date.now();
  /** The members that have a check in progress. */
  readonly checking = new WeakSet<Member>();
  /** For each write or transaction in progress, what is waiting for it to end. */
  private readonly writes = new Set<(() => void)[]>();

  constructor(readonly equals: VerifyOptions['equals']) {}

  check(call: Call, { value, storedAt }: Pick<Entry, 'value' | 'storedAt'>): void {
    const { member } = call;
    const since = clock.now;
    const frame = new Frame(since);
    const age = storedAt !== undefined ? Date.now() - storedAt : `over ${Date.now() - this.startedAt}`;
    const finish = (): void => (frame.close(), void this.checking.delete(member));
    this.checking.add(member);
    runAgain(call, frame, (...fresh) => {
      const path = fresh.length ? this.difference(member, value, fresh[0]) : undefined;
      if (!path) return finish();
      this.afterWrites(() => {
        if (!isExplained(call, value, frame, since))
          member.meter.report('MEMOKIT_MISMATCH', mismatch(age, path));
        finish();
      });
    });
  }

  private difference({ meter }: Member, cached: unknown, fresh: unknown): string | undefined {
    const { equals } = this;
    try {
      if (equals?.(cached, fresh)) return undefined;
      return firstDifferenceIn(cached, fresh) ?? (equals && 'the result itself');
    } catch (error) {
      return void meter.reportThrown('`equals` of verifyHits', error);
    }
  }

  writeBegan(): () => void {
    const waiting: (() => void)[] = [];
    this.writes.add(waiting);
    return () => this.writes.delete(waiting) && waiting.forEach((action) => action());
  }

  /** A write changes the data before it invalidates, so a difference is judged once those under way have done both. */
  private afterWrites(action: () => void): void {
    let remaining = this.writes.size + 1;
    const lag = settings.replicaLag + (tiers.second ? LAG_MS : 0);
    const one = (): void => void (--remaining || (lag ? later(action, lag) : action()));
    for (const waiting of this.writes) waiting.push(one);
    one();
  }
}

/** Finds missing invalidations, incomplete keys and changed results. It changes no answer. Returns the way to stop. */
export function verifyHits(options: VerifyOptions): () => void {
  readOptions('verifyHits', options, {
    rate: [(value) => typeof value === 'number' && value >= 0 && value <= 1, 'a number from 0 to 1'],
    equals: callback,
  });
  const { rate, equals } = options;
  if (rate === undefined)
    throw badArgument('verifyHits', 'a `rate`', 'none', 'Write verifyHits({ rate: 0.01 })');
  const verifier = new Verifier(equals);
  const verifying: Layer = (next, member) =>
    member.options.bypass &&
    !member.options.raw && {
      hit(call, entry) {
        const isSampled = !verifier.checking.has(member) && Math.random() < rate;
        if (isSampled && !isBypassing() && !readOnceKind(entry.value)) verifier.check(call, entry);
        next.hit(call, entry);
      },
      // A getter's bare value has no place for its age, which a report gives.
      lifetime: (...args) => next.lifetime?.(...args) ?? new Lifetime(Date.now(), Infinity),
    };
  install('verify', verifying);
  endings.onBegin = () => verifier.writeBegan();
  return () => {
    if (plugins.verify !== verifying) return;
    install('verify', undefined);
    endings.onBegin = undefined;
  };
}

// `verifyHits`: runs the method on a share of hits too, and reports a result that differs from the cached one.
import { endBypass, isBypassing } from '../context/bypass';
import { needStorage, within, type WriteTarget } from '../context/context';
import { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import type { Call } from '../kernel/steps';
import { beginBypass } from '../layers/bypass';
import { type Definition, install, type Layer, plugins } from '../member/definition';
import { readsMemory, tiers } from '../member/second-tier';
import { type Entry, Lifetime } from '../storage/entry';
import { NativePromise } from '../support/async';
import { endings } from '../support/ending';
import { invalidOption } from '../support/errors';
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

/** One check of one hit. Its method runs once more, in the caller's context, but adds nothing to the caller's run. */
class Check {
  private readonly since = clock.now;
  private readonly frame = new Frame(this.since);
  private readonly cached: unknown;
  private readonly storedAt: number | undefined;
  private readonly checkedAt = Date.now();

  constructor(
    private readonly verifier: Verifier,
    private readonly member: Definition,
    private readonly call: Call,
    entry: Pick<Entry, 'value' | 'storedAt'>,
  ) {
    this.cached = entry.value;
    this.storedAt = entry.storedAt;
    verifier.checking.add(member);
  }

  run(): void {
    const { member, self, args } = this.call;
    const bypass = beginBypass(NOTHING);
    const end = (fresh?: [unknown]): void => {
      endBypass(bypass);
      this.judge(fresh);
    };
    if (member.kind !== 'value') needStorage();
    try {
      const [result, promise] = within({ frame: this.frame, bypass }, () => {
        const returned = member.method.apply(self, args);
        const kind = resultKind(returned);
        return [
          returned,
          kind === 'value'
            ? undefined
            : kind === 'promise'
              ? NativePromise.resolve(returned)
              : lastValueOf(returned as Observable),
        ] as const;
      });
      if (promise)
        promise.then(
          (value) => end([value]),
          () => end(),
        );
      else end([result]);
    } catch {
      // A failure says nothing of the cached value.
      end();
    }
  }

  private judge(fresh: [unknown] | undefined): void {
    const path = fresh && this.differenceFrom(fresh[0]);
    if (!path) return this.finish();
    this.verifier.afterWrites(() => {
      if (!this.isExplained()) this.report(path);
      this.finish();
    });
  }

  private finish(): void {
    this.frame.close();
    this.verifier.checking.delete(this.member);
  }

  private differenceFrom(fresh: unknown): string | undefined {
    const { equals } = this.verifier;
    try {
      if (equals?.(this.cached, fresh)) return undefined;
      return firstDifferenceIn(this.cached, fresh) ?? (equals && 'the result itself');
    } catch (error) {
      this.member.meter.reportThrown('`equals` of verifyHits', error);
      return undefined;
    }
  }

  /** Whether the value has been invalidated or replaced since the hit, or the fresh one may itself be outdated. */
  private isExplained(): boolean {
    const { member, call, frame, since } = this;
    const inner = frame.tags();
    if (member.deletedAt > since || frame.since < since || inner?.isCurrent() === false) return true;
    if (inner && !member.options.follow) return true;
    // If only the store had the entry, there is no telling which invalidations concerned it.
    if (!readsMemory(member)) return clock.invalidatedAt > since;
    const entry = call.find(Infinity);
    return !entry || !Object.is(entry.value, this.cached);
  }

  private report(path: string): void {
    const { startedAt } = this.verifier;
    const age =
      this.storedAt !== undefined ? this.checkedAt - this.storedAt : `over ${this.checkedAt - startedAt}`;
    this.member.meter.report(
      'MEMOKIT_MISMATCH',
      `a hit on an entry that was ${age} ms old differed from a fresh result, first at ${path}. Look for a write that ` +
        'invalidates nothing, a `key` that leaves out an argument, or a caller who changes the result.',
    );
  }
}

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
  readonly startedAt = Date.now();
  /** The members that have a check in progress. */
  readonly checking = new WeakSet<Definition>();
  /** For each write or transaction in progress, what is waiting for it to end. */
  private readonly writes = new Set<(() => void)[]>();

  constructor(readonly equals: VerifyOptions['equals']) {}

  writeBegan(): () => void {
    const waiting: (() => void)[] = [];
    this.writes.add(waiting);
    return () => this.writes.delete(waiting) && waiting.forEach((action) => action());
  }

  /** A write changes the data before it invalidates, so a difference is judged once those under way have done both. */
  afterWrites(action: () => void): void {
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
    throw invalidOption('verifyHits', 'expected a `rate`, got none. Write verifyHits({ rate: 0.01 }).');
  const verifier = new Verifier(equals);
  const verifying: Layer = (next, member) =>
    member.options.bypass &&
    !member.options.raw && {
      hit(call, entry) {
        const isSampled = !verifier.checking.has(member) && Math.random() < rate;
        if (isSampled && !isBypassing() && !readOnceKind(entry.value))
          new Check(verifier, member, call, entry).run();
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

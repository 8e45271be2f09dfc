import { endBypass, openBypass } from '../context/bypass';
import { needStorage, newFrame, within, type WriteTarget } from '../context/context';
import type { Frame } from '../context/frame';
import type { Call } from '../member/address';
import type { Member } from '../member/member';
import { readsMemory } from '../run/second-tier';
import { NativePromise } from '../support/promise';
import { type Observable, resultKind } from '../support/result-kinds';
import { clock } from '../validity/clock';
import { firstDifferenceIn } from '../values/difference';

/** What the checks of one `verifyHits` share. */
export interface Verifier {
  readonly startedAt: number;
  /** The members that have a check in progress. */
  readonly checking: WeakSet<Member>;
  readonly equals: ((cached: unknown, fresh: unknown) => boolean) | undefined;
  afterWrites(action: () => void): void;
}

function lastValueOf(source: Observable): Promise<unknown> {
  let last: unknown;
  return new NativePromise((resolve, error) =>
    source.subscribe({ next: (value) => (last = value), error, complete: () => resolve(last) }),
  );
}

/** A check bypasses no cache. Its bypass only marks the hits inside it, which are not checked in turn. */
const NOTHING: WriteTarget = { reaches: () => false, includes: () => false };

/** One check of one hit. Its method runs once more, in the caller's context, but adds nothing to the caller's run. */
export class Check {
  private readonly frame: Frame = newFrame(true);
  private readonly since = clock.now;
  private readonly checkedAt = Date.now();

  constructor(
    private readonly verifier: Verifier,
    private readonly call: Call,
    private readonly cached: unknown,
    private readonly storedAt: number,
  ) {}

  run(): void {
    const { member, self, args } = this.call;
    const bypass = openBypass(NOTHING);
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
    this.verifier.checking.delete(this.call.member);
  }

  private differenceFrom(fresh: unknown): string | undefined {
    const { equals } = this.verifier;
    try {
      if (equals?.(this.cached, fresh)) return undefined;
      return firstDifferenceIn(this.cached, fresh) ?? (equals && 'the result itself');
    } catch (error) {
      this.call.member.meter.reportThrown('`equals` of verifyHits', error);
      return undefined;
    }
  }

  /** Whether the value has been invalidated or replaced since the hit, or the fresh one may itself be outdated. */
  private isExplained(): boolean {
    const { call, frame, since } = this;
    const { member, shelf, key } = call;
    const inner = frame.basis();
    if (member.deletedAt > since || frame.sharedSince < since || inner?.isCurrent() === false) return true;
    if (inner && !member.options.follow) return true;
    // If only the store had the entry, there is no telling which invalidations concerned it.
    if (!readsMemory(member)) return clock.invalidatedAt > since;
    const entry = shelf!.find(key, Infinity);
    return !entry || !Object.is(entry.value, this.cached);
  }

  private report(path: string): void {
    const { startedAt } = this.verifier;
    const age =
      this.storedAt > -Infinity ? this.checkedAt - this.storedAt : `over ${this.checkedAt - startedAt}`;
    this.call.member.meter.report(
      'MEMOKIT_MISMATCH',
      `a hit on an entry that was ${age} ms old differed from a fresh result, first at ${path}. Look for a write that ` +
        'invalidates nothing, a `key` that leaves out an argument, or a caller who changes the result.',
    );
  }
}

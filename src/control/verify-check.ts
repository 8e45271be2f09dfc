import { endBypass } from '../context/bypass';
import { needStorage, within, type WriteTarget } from '../context/context';
import { Frame } from '../context/frame';
import { clock } from '../dependencies/clock';
import type { Call } from '../kernel/steps';
import { beginBypass } from '../layers/bypass';
import type { Definition } from '../member/definition';
import { readsMemory } from '../member/second-tier';
import type { Entry } from '../storage/entry';
import { NativePromise } from '../support/promise';
import { type Observable, resultKind } from '../support/result-kinds';
import { firstDifferenceIn } from '../values/difference';

/** What the checks of one `verifyHits` share. */
export interface Verifier {
  readonly startedAt: number;
  /** The members that have a check in progress. */
  readonly checking: WeakSet<Definition>;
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

// `verifyHits`: runs the method on a share of hits too, and reports a result that differs from the cached one.
import { isBypassing } from '../context/bypass';
import { type Definition, install, type Layer, plugins } from '../member/definition';
import { tiers } from '../member/second-tier';
import { Lifetime } from '../storage/entry';
import { endings } from '../support/ending';
import { invalidOption } from '../support/errors';
import { callback, checkOptions } from '../support/rules';
import { settings } from '../support/settings';
import { later } from '../support/timer';
import { readOnceKind } from '../values/read-once';
import { Check, type Verifier } from './verify-check';

export interface VerifyOptions {
  /** The share of hits to check, from 0 to 1. */
  rate: number;
  /** Replaces the comparison by content. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- It sees the results of every member.
  equals?: ((cached: any, fresh: any) => boolean) | undefined;
}

/** How long an invalidation may take to arrive from another process. */
const LAG_MS = 2000;

class Verification implements Verifier {
  readonly startedAt = Date.now();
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
  checkOptions('verifyHits', options as unknown, {
    rate: [(value) => typeof value === 'number' && value >= 0 && value <= 1, 'a number from 0 to 1'],
    equals: callback,
  });
  const { rate, equals } = options;
  if (rate === undefined)
    throw invalidOption('verifyHits', 'expected a `rate`, got none. Write verifyHits({ rate: 0.01 }).');
  const verifier = new Verification(equals);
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
    if (plugins.layers.verify !== verifying) return;
    install('verify', undefined);
    endings.onBegin = undefined;
  };
}

import type { Entry } from '../cache/entry';
import { enclosingBypass } from '../context/bypass';
import { currentFrame } from '../context/context';
import type { Frame } from '../context/frame';
import { startWaiting, stopWaiting, waitsFor } from '../context/waits';
import { isReachedBy, writesAround } from '../member/bypass';
import type { Timer } from '../support/timer';
import { clock } from '../validity/clock';
import type { Run } from './run';

/** A listener may re-enter a method without the run waiting for it. It gets this long to prove harmless. */
const CYCLE_GRACE_MS = 1000;

/** Gives an outer run what an entry was built from. */
export function passOnEntry({ life }: Entry, outer?: Frame): void {
  if (life && (life.basis ?? life.watch)) (outer ?? currentFrame())?.takeOn(life.basis, life.watch);
}

/** Gives an outer run what a run has been built from so far. */
export function passOnRun({ frame, call, since }: Run, outer: Frame): void {
  frame.passTo(outer);
  if (!call.member.memoizes) outer.backdate(Math.min(since, frame.sharedSince));
}

/** Whether a caller who joined at `time` must not have the outcome, because of a tag that the run learned later. */
export function wasOutdatedAt({ call, frame }: Run, time: number): boolean {
  return call.member.obeysTags() && frame.basis()?.wasOutdatedAt(time) === true;
}

/** One caller's place in an asynchronous run. It links the run to the caller's own, if it is inside one. */
export class Ticket {
  private readonly joinedAt = clock.now;
  private readonly bypass = enclosingBypass();
  private readonly isVouchedFor: (() => boolean) | undefined;
  private cycleTimer: Timer | undefined = undefined;

  constructor(
    protected readonly run: Run,
    readonly isJoiner: boolean,
    protected readonly outer = currentFrame(),
  ) {
    this.isVouchedFor = run.admit();
    if (!outer || run.hasEnded()) return;
    startWaiting(outer, run.frame);
    // In case the outer run ends first. The rest is passed on with the outcome.
    outer.takeOn(run.frame.basis());
  }

  /** Calls `breakOut` if the run is waiting for this very caller, and that does not resolve itself. */
  watchForCycle(breakOut: () => void): void {
    const { run, outer } = this;
    if (!outer || !waitsFor(run.frame, outer)) return;
    const { meter, memoizes } = run.call.member;
    // This timer keeps the process alive, since the calls in a cycle may be all that it has left to do.
    this.cycleTimer = setTimeout(() => {
      if (!outer.isOpen() || !waitsFor(run.frame, outer)) return;
      const effect = memoizes
        ? 'It now runs on its own'
        : 'A deduplicated method never runs twice, so it goes on waiting';
      meter.report(
        'MEMOKIT_CYCLE',
        `a call joined a run that is waiting for it. ${effect}. Retry or recurse through an undecorated method.`,
      );
      if (memoizes) breakOut();
    }, CYCLE_GRACE_MS);
  }

  /** Whether the outcome is good for this caller, or it has to call again, or to run the method alone. */
  verdict(standIn?: Entry): 'take' | 'again' | 'alone' {
    const { run } = this;
    if (!this.isJoiner) return 'take';
    if (run.privacy()) return 'alone';
    const writes = writesAround(run.call.member, this.bypass);
    if (isReachedBy(writes, run.frame.basis()) || isReachedBy(writes, standIn?.life?.basis)) return 'alone';
    return wasOutdatedAt(run, this.joinedAt) || this.isVouchedFor?.() === false ? 'again' : 'take';
  }

  /** To be called before the caller gets a value or an error. */
  passOn(standIn?: Entry): void {
    if (!this.outer) return;
    passOnRun(this.run, this.outer);
    if (standIn) passOnEntry(standIn, this.outer);
  }

  stopWaiting(): void {
    if (this.cycleTimer) clearTimeout(this.cycleTimer);
    if (this.outer) stopWaiting(this.outer, this.run.frame);
  }
}

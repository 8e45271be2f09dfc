import { tagsOfResult } from '../member/callbacks';
import type { Run } from './run';
import { secondTierOf } from './second-tier';

/** Runs for one key, of which the later were started because the earlier seemed stuck. The first to succeed answers all. */
export class Attempts {
  /** Oldest first. */
  private readonly pending = new Set<Run>();
  /** The failures of older attempts, whose callers wait for a newer one. */
  private readonly postponed = new Map<Run, unknown>();

  add(run: Run): void {
    this.pending.add(run);
  }

  succeeded(winner: Run, value: unknown): void {
    if (!this.pending.has(winner) || winner.privacy()) return;
    const others = [...this.pending].filter((run) => run !== winner);
    this.pending.clear();
    for (const run of others) {
      // The value is as old as the attempt that found it.
      run.frame.carry(winner.tags, winner.since);
      run.frame.carry(tagsOfResult(run.call, value), winner.since);
      run.frame.takeOver(winner.frame);
      // With a second tier only what that has accepted may be kept, and the winner has seen to it.
      run.succeed(value, secondTierOf(run.call.member) && { ttl: 0 });
    }
  }

  /** Returns whether the failure has to wait. */
  failed(run: Run, error: unknown): boolean {
    if (!this.pending.has(run)) return false;
    const isNewest = [...this.pending].at(-1) === run;
    if (!isNewest) this.postponed.set(run, error);
    return !isNewest;
  }

  /** When the newest has ended without a value, the one before it takes its place again. */
  ended(run: Run): void {
    if (!this.pending.delete(run)) return;
    const newest = [...this.pending].at(-1);
    if (!newest) return;
    const { shelf, member } = newest.call;
    if (this.postponed.has(newest)) newest.fail(this.postponed.get(newest));
    else if (!shelf!.runAt(newest.key) && member.deletedAt <= newest.since) shelf!.addRun(newest, undefined);
  }
}

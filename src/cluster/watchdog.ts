import { NativePromise } from '../support/async';
import { LONGEST_DELAY_MS, type Timer } from '../support/time';
import { ignore } from '../support/values';
import type { Store } from './store';

/** Silence is counted in several ticks, so that one stall of the event loop does not pass for a dead store. */
const TICKS = 4;

export class NoAnswer extends Error {}

/** A command that was sent to the store. `fail` is undefined once nobody waits for its answer. */
type Command = { fail: ((error: unknown) => void) | undefined };

/**
 * Gives up on a store that has gone silent. Commands queue up in a client, so the time that one of them
 * waits says nothing: what counts is whether the queue moves. A failure is no sign of that, since a client that
 * is reconnecting refuses new commands at once, and holds on to the old ones.
 */
export class Watchdog {
  /** Answered commands stay until they outnumber the others, which is cheaper than keeping a Set. */
  private commands: Command[] = [];
  private unanswered = 0;
  private latest: Promise<unknown> | undefined;
  private silentTicks = 0;
  private timer: Timer | undefined;
  private received: number | undefined;

  constructor(private readonly store: Pick<Store, 'timeout' | 'received'>) {}

  /** With `recover` the promise does not reject, but resolves to what that returns. */
  wait<T>(answer: Promise<T>, recover?: (error: unknown) => undefined): Promise<T | undefined> {
    const promise = new NativePromise<T | undefined>((resolve, reject) => {
      const fail = recover ? (error: unknown): void => resolve(recover(error)) : reject;
      const command = { fail };
      this.commands.push(command);
      if (this.unanswered++ === 0) {
        this.silentTicks = 0;
        this.received = this.store.received?.();
        this.planTick();
      }
      answer.then(
        (value) => this.answered(command) && (this.noteProgress(), resolve(value)),
        (error: unknown) => this.answered(command) && fail(error),
      );
    });
    return (this.latest = promise);
  }

  /** Resolves when all that is unanswered now has been answered, or given up. Undefined if nothing is. */
  drained(): Promise<unknown> | undefined {
    return this.unanswered ? this.latest!.catch(ignore) : undefined;
  }

  /** The tick in which this falls was not silent. */
  noteProgress(): void {
    this.silentTicks = -1;
  }

  /** Returns whether the command was still waited for. */
  private answered(command: Command): boolean {
    if (!command.fail) return false;
    command.fail = undefined;
    if (--this.unanswered === 0) this.rest();
    else if (this.commands.length > 2 * this.unanswered + 32)
      this.commands = this.commands.filter(({ fail }) => fail);
    return true;
  }

  /** A promise and a timer each hold the request in which they were made, so neither is kept. */
  private rest(): void {
    clearTimeout(this.timer);
    this.timer = this.latest = undefined;
    this.commands = [];
  }

  /** This timer keeps the process alive, since a caller may be waiting while no socket is open yet. */
  private planTick(): void {
    const delay = Math.min(Math.floor(this.store.timeout / TICKS), LONGEST_DELAY_MS);
    this.timer = setTimeout(() => {
      const received = this.store.received?.();
      if (received !== this.received) this.noteProgress();
      this.received = received;
      if (++this.silentTicks < TICKS) return this.planTick();
      const error = new NoAnswer(`no answer within ${this.store.timeout} ms`);
      const failures = this.commands.map(({ fail }) => fail);
      for (const command of this.commands) this.answered(command);
      for (const fail of failures) fail?.(error);
    }, delay);
  }
}

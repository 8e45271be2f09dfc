import * as timers from 'node:timers';
import { NativePromise } from '../../support/async';

/** A script blocks Redis while it runs, so one takes at most this many commands. Each has two or three keys. */
const MOST_PER_SCRIPT = 1000;
/** Values make a command large, and a script should not carry many megabytes. */
const MOST_CHARACTERS = 4_000_000;

/** It is taken at load, since a test may fake the timers later. */
export const { setImmediate: afterRequests } = timers;

/** A round of the event loop that is shorter than this had no request to handle. */
const IDLE_ROUND_MS = 0.1;
const LONGEST_HOLD_MS = 3;

interface Waiting<Reply> {
  resolve(reply: Reply): void;
  reject(error: unknown): void;
}

/**
 * Sends the commands of one round of the event loop as one script: those of a batch, and those of all the
 * requests that came in together. A script costs the process and Redis far more than one more command in it.
 * So while the process has other work, and could not attend to an answer anyway, it may gather for further rounds.
 */
export class Gatherer<Command, Reply> {
  private commands: Command[] = [];
  private waiting: Waiting<Reply>[] = [];
  private size = 0;
  private unanswered = 0;
  private wasAlone = true;

  constructor(
    private readonly send: (commands: Command[]) => Promise<Reply[]>,
    private readonly mayWait: (command: Command) => boolean = () => false,
  ) {}

  add(command: Command, size = 0): Promise<Reply> {
    return new NativePromise((resolve, reject) => {
      const count = this.commands.push(command);
      this.waiting.push({ resolve, reject });
      this.size += size;
      if (count === MOST_PER_SCRIPT || this.size >= MOST_CHARACTERS) this.flush();
      // While commands come one at a time, waiting for the round to end would gather nothing.
      else if (count === 1 && this.wasAlone && !this.unanswered)
        void NativePromise.resolve().then(this.flush);
      else if (count === 1) this.flushWhenIdle(this.commands, performance.now(), -Infinity);
    });
  }

  private flushWhenIdle(commands: Command[], firstAt: number, lastRoundAt: number): void {
    afterRequests(() => {
      // They have been sent already if they filled a script.
      if (commands !== this.commands) return;
      const now = performance.now();
      const isBusy = now - lastRoundAt >= IDLE_ROUND_MS && now - firstAt < LONGEST_HOLD_MS;
      if (isBusy && commands.every(this.mayWait)) this.flushWhenIdle(commands, firstAt, now);
      else this.flush();
    });
  }

  private readonly flush = (): void => {
    const { commands, waiting } = this;
    if (commands.length === 0) return;
    this.commands = [];
    this.waiting = [];
    this.size = 0;
    this.wasAlone = commands.length + this.unanswered++ === 1;
    this.send(commands).then(
      (replies) => (this.unanswered--, waiting.forEach(({ resolve }, i) => resolve(replies[i]))),
      (error: unknown) => (this.unanswered--, waiting.forEach(({ reject }) => reject(error))),
    );
  };
}

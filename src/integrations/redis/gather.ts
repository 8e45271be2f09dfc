import { NativePromise } from '../../support/async';

/** A script blocks Redis while it runs, so one takes at most this many commands. */
const MOST_PER_SCRIPT = 1000;
/** Values make a command large, and a script should not carry many megabytes. */
const MOST_CHARACTERS = 4_000_000;

interface Waiting<Command, Reply> {
  readonly command: Command;
  resolve(reply: Reply): void;
  reject(error: unknown): void;
}

/** Sends the commands that are made together, such as those of a batch, in one round trip. */
export function gathering<Command, Reply>(
  send: (commands: Command[]) => Promise<Reply[]>,
  sizeOf: (command: Command) => number = () => 0,
): (command: Command) => Promise<Reply> {
  let waiting: Waiting<Command, Reply>[] = [];
  let size = 0;
  const flush = (): void => {
    const sent = waiting;
    if (sent.length === 0) return;
    waiting = [];
    size = 0;
    send(sent.map(({ command }) => command)).then(
      (replies) => sent.forEach(({ resolve }, i) => resolve(replies[i])),
      (error: unknown) => sent.forEach(({ reject }) => reject(error)),
    );
  };
  return (command) =>
    new NativePromise((resolve, reject) => {
      const count = waiting.push({ command, resolve, reject });
      size += sizeOf(command);
      if (count === MOST_PER_SCRIPT || size >= MOST_CHARACTERS) flush();
      else if (count === 1) void NativePromise.resolve().then(flush);
    });
}

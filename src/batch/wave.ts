// The calls that are made in one turn of the event loop, and when that turn is over.
import type { Key } from '../keys/key';
import { NativePromise } from '../support/async';
import type { Timer } from '../support/time';

type Scheduler = (action: () => void) => unknown;

const currentScheduler = (): Scheduler => globalThis.process?.nextTick ?? setTimeout;

/** A test may fake the timers before this file loads or afterwards, so neither scheduler is sure to be real. */
const schedulerAtLoad = /* @__PURE__ */ currentScheduler();

/** jest, Vitest and sinon give a fake its `clock`. jest's legacy fakes are mock functions. */
const isFake = (scheduler: Scheduler): boolean => 'clock' in scheduler || '_isMockFunction' in scheduler;

/** No fake timers replace a channel. jsdom has none. */
function afterMessage(action: () => void): void {
  if (typeof MessageChannel === 'undefined') return void currentScheduler()(action);
  const { port1, port2 } = new MessageChannel();
  port1.addEventListener('message', () => (port1.close(), action()));
  port1.start();
  port2.postMessage(undefined);
}

function afterMicrotasks(action: () => void): void {
  const current = currentScheduler();
  if (current === schedulerAtLoad && !isFake(current)) return void current(action);
  const real = [schedulerAtLoad, current].filter((each) => !isFake(each));
  let asked = 0;
  // A fake may bear no mark, so both are asked, and the first one wins.
  for (const schedule of real.length ? real : [afterMessage]) schedule(() => asked++ === 0 && action());
}

/** From inside a microtask, `nextTick` waits for all further microtasks. DataLoader schedules the same way. */
export function afterTurn(action: () => void): void {
  void NativePromise.resolve().then(() => afterMicrotasks(action));
}

/** A batch may be waiting for one of the calls that are held for it, so none is held for longer than this. */
const LONGEST_HOLD_MS = 1000;

/**
 * The calls of one group in one turn of the event loop. Their callers go on together, once those that
 * started runs have their answers. If hits went on first, the next level's batch would be split in two.
 */
export class Wave {
  private isGathering = true;
  private loading = 0;
  private held: (() => void)[] | undefined = [];
  private timer: Timer | undefined;

  constructor(readonly key: Key) {}

  /** Returns the way to say that the call has its answer, or has failed. */
  startLoading(): () => void {
    this.loading++;
    return () => {
      this.loading--;
      this.releaseIfDone();
    };
  }

  hold(goOn: () => void): void {
    if (!this.held) return goOn();
    this.held.push(goOn);
    this.releaseIfDone();
  }

  close(): void {
    this.isGathering = false;
    this.releaseIfDone();
  }

  private releaseIfDone(): void {
    if (this.isGathering || !this.held) return;
    if (this.loading === 0) this.release();
    else if (this.held.length) this.timer ??= setTimeout(() => this.release(), LONGEST_HOLD_MS);
  }

  private release(): void {
    const held = this.held!;
    this.held = undefined;
    clearTimeout(this.timer);
    for (const goOn of held) goOn();
  }
}

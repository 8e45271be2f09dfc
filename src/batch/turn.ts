// When a turn of the event loop is over, so that the calls made in it can be merged.
import { NativePromise } from '../support/promise';

type Scheduler = (action: () => void) => unknown;

const currentScheduler = (): Scheduler => globalThis.process?.nextTick ?? setTimeout;

/** A test may fake the timers before this file loads or afterwards, so neither scheduler is sure to be real. */
const schedulerAtLoad = currentScheduler();

/** jest, Vitest and sinon give a fake its `clock`. jest's legacy fakes are mock functions. */
function isFake(scheduler: Scheduler): boolean {
  return 'clock' in scheduler || '_isMockFunction' in scheduler;
}

/** No fake timers replace a channel. jsdom has none. */
function afterMessage(action: () => void): void {
  if (typeof MessageChannel === 'undefined') return void currentScheduler()(action);
  const { port1, port2 } = new MessageChannel();
  port1.addEventListener('message', () => (port1.close(), action()));
  port1.start();
  port2.postMessage(undefined);
}

function afterMicrotasks(action: () => void): void {
  const real = [...new Set([schedulerAtLoad, currentScheduler()])].filter((each) => !isFake(each));
  let isDone = false;
  // A fake may bear no mark, so both are asked, and the first one wins.
  for (const schedule of real.length ? real : [afterMessage]) {
    schedule(() => {
      if (isDone) return;
      isDone = true;
      action();
    });
  }
}

/** From inside a microtask, `nextTick` waits for all further microtasks. DataLoader schedules the same way. */
export function afterTurn(action: () => void): void {
  void NativePromise.resolve().then(() => afterMicrotasks(action));
}

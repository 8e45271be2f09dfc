import { NativePromise } from '../support/promise';
import type { Timer } from '../support/timer';
import type { Store } from './store';

const FIRST_POLL_MS = 4;
const LONGEST_POLL_MS = 64;

/** Waits for another process's lease to end. The store may say when it does; polling is the fallback. */
export class Waiter {
  /** Whether the holder has said that the value cannot be stored, so that waiting is in vain. */
  isInVain = false;
  private pause = FIRST_POLL_MS;
  private wasWoken = false;
  private resume: (() => void) | undefined;
  private timer: Timer | undefined;
  private readonly stopListening: (() => void) | undefined;

  constructor(store: Store, id: string) {
    this.stopListening = store.onLeaseEnd?.(id, (declined) => {
      this.isInVain ||= declined;
      this.wake();
    });
  }

  /** Resolves when it is worth reading again. Its timer keeps the process alive, since a caller is waiting. */
  async wait(): Promise<void> {
    if (!this.wasWoken) {
      await new NativePromise<void>(
        (resume) => (this.timer = setTimeout((this.resume = resume), this.pause)),
      );
      this.pause = Math.min(2 * this.pause, LONGEST_POLL_MS);
    }
    this.wasWoken = false;
  }

  stop(): void {
    this.stopListening?.();
    this.wake();
  }

  private wake(): void {
    this.wasWoken = true;
    clearTimeout(this.timer);
    this.resume?.();
  }
}

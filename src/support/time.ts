// Timers, and a rough time for the age of an entry or a run. Reading the clock costs more than a hit.
import { NativePromise } from './async';
import { isNative } from './values';

export type Timer = ReturnType<typeof setTimeout>;

/** A longer delay would fire at once. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** A timer that keeps no process alive. */
export function later(action: () => void, ms: number): Timer {
  const timer = setTimeout(action, Math.min(ms, LONGEST_DELAY_MS));
  // Browsers return a number, and a test's stub may return nothing.
  (timer as Timer | undefined)?.unref?.();
  return timer;
}

const MOST_REUSES = 32;

/** A test may fake the clock and move it within a turn, so only the engine's own is ever left unasked. */
const nativeNow = isNative(Date.now) ? Date.now : undefined;
const nextTick = globalThis.process?.nextTick;

const reading = { time: 0, reusesLeft: 0, isTurnWatched: false };

function endTurn(): void {
  reading.reusesLeft = 0;
  reading.isTurnWatched = false;
}

function readClock(): number {
  const now = Date.now();
  reading.reusesLeft = now === reading.time && Date.now === nativeNow ? MOST_REUSES : 0;
  if (reading.reusesLeft && !reading.isTurnWatched) {
    reading.isTurnWatched = true;
    void (nextTick ? nextTick(endTurn) : NativePromise.resolve().then(endTurn));
  }
  return (reading.time = now);
}

/** `Date.now()`. While it is asked for faster than it changes, one reading serves the next few in the same turn. */
export function roughTime(): number {
  if (reading.reusesLeft === 0 || Date.now !== nativeNow) return readClock();
  reading.reusesLeft--;
  return reading.time;
}

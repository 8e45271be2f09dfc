// Timers, and a rough time for the age of an entry or a run. Reading the clock costs more than a hit.
import { NativePromise } from './async';
import { shared } from './shared';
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
/** Watching for the end of a turn costs as much as many readings, so it waits until this many were the same. */
const REPEATS_BEFORE_REUSE = 16;

/** A test may fake the clock and move it within a turn, so only the engine's own is ever left unasked. */
const nativeNow = isNative(Date.now) ? Date.now : undefined;
const nextTick = globalThis.process?.nextTick;

export const EPOCH = shared('epoch', Date.now());

const reading = { uptime: 0, repeats: 0, reusesLeft: 0, isTurnWatched: false };

function endTurn(): void {
  reading.reusesLeft = 0;
  reading.isTurnWatched = false;
}

function readClock(): number {
  const elapsed = Date.now() - EPOCH;
  reading.repeats = elapsed === reading.uptime && Date.now === nativeNow ? reading.repeats + 1 : 0;
  reading.reusesLeft = reading.repeats >= REPEATS_BEFORE_REUSE ? MOST_REUSES : 0;
  if (reading.reusesLeft && !reading.isTurnWatched) {
    reading.isTurnWatched = true;
    void (nextTick ? nextTick(endTurn) : NativePromise.resolve().then(endTurn));
  }
  // For the first 24 days this is a small integer, which V8 keeps in a field itself. It would box a date.
  return (reading.uptime = (elapsed | 0) === elapsed ? elapsed | 0 : elapsed);
}

/** The time since `EPOCH`. While it is asked for faster than it changes, one reading serves the next few in a turn. */
export function roughUptime(): number {
  if (reading.reusesLeft === 0 || Date.now !== nativeNow) return readClock();
  reading.reusesLeft--;
  return reading.uptime;
}

export const roughTime = (): number => EPOCH + roughUptime();

// The time for what needs only a rough one: the age of an entry or a run. Reading the clock costs more than a hit.
import { NativePromise } from './promise';
import { isNative } from './values';

const MOST_REUSES = 32;

/** A test may fake the clock and move it within a turn, so only the engine's own is ever left unasked. */
const nativeNow = isNative(Date.now) ? Date.now : undefined;

let lastReading = 0;
let reusesLeft = 0;
let isTurnWatched = false;

function endTurn(): void {
  reusesLeft = 0;
  isTurnWatched = false;
}

/** `Date.now()`, or a reading that `timeInBurst` has made in this turn. */
export function roughTime(): number {
  return reusesLeft > 0 && Date.now === nativeNow ? (reusesLeft--, lastReading) : Date.now();
}

/** For work that tends to come many times in one turn. While it does come fast, a reading serves the next few. */
export function timeInBurst(): number {
  if (reusesLeft > 0) return roughTime();
  const now = Date.now();
  if (now === lastReading && Date.now === nativeNow) {
    reusesLeft = MOST_REUSES;
    if (!isTurnWatched) void NativePromise.resolve().then(endTurn);
    isTurnWatched = true;
  }
  return (lastReading = now);
}

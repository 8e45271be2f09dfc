export type Timer = ReturnType<typeof setTimeout>;

/** A timer that keeps no process alive. Delays past 2^31 ms would fire at once, so they are capped. */
export function later(action: () => void, ms: number): Timer {
  const timer = setTimeout(action, Math.min(ms, 2 ** 31 - 1));
  timer.unref?.();
  return timer;
}

// Durations and sizes, as users write them.

/** Milliseconds, or text with a unit: `'250ms'`, `'30s'`, `'5 min'`, `'1h30m'`, `'7d'`. */
export type Duration = number | string;

const PART =
  /(\d*\.?\d+)\s*(?:(ms|msecs?|millis(?:econds?)?)|(s|secs?|seconds?)|(m|mins?|minutes?)|(h|hrs?|hours?)|(d|days?)|(w|weeks?))(?![a-z])(?:,?\s*(?:and\s+)?)/giy;
const UNIT_MS = [1, 1e3, 6e4, 36e5, 864e5, 6048e5];

/** `'60'` could be seconds or milliseconds, and `'1M'` minutes or months. */
export const isAmbiguous = (text: unknown): boolean =>
  typeof text === 'string' && /^\s*[\d.]+\s*$|\d\s*M(?![A-Za-z])/.test(text);

/** NaN for anything that is not a duration. */
export function toMilliseconds(duration: unknown): number {
  if (typeof duration === 'number') return duration >= 0 ? duration : NaN;
  if (typeof duration !== 'string' || isAmbiguous(duration)) return NaN;
  const text = duration.trim();
  let total = 0;
  let read = 0;
  for (const [part, amount, ...units] of text.matchAll(PART)) {
    total += Number(amount) * UNIT_MS[units.findIndex(Boolean)];
    read += part.length;
  }
  // Rounding undoes the float error of products such as 1.1 * 36e5.
  return read && read === text.length ? Math.round(total * 1e3) / 1e3 : NaN;
}

const SIZE = /^\s*(\d*\.?\d+)\s*(B|[KMG]i?B)\s*$/i;

/** Reads a number of bytes, or text such as `'64MB'`, in which a kilobyte has 1,024. NaN for anything else. */
export function toBytes(size: unknown): number {
  if (typeof size === 'number') return size;
  const [, amount, unit] = (typeof size === 'string' && SIZE.exec(size)) || [];
  return unit ? Number(amount) * 1024 ** 'BKMG'.indexOf(unit[0].toUpperCase()) : NaN;
}

import type { Run, Terms } from '../flight/run';
import type { ReadResult, Store, StoredEntry } from './store';

/** Every entry expires, also when a `ttl` function says Infinity. */
const LONGEST_LIFE_MS = 365 * 864e5;

/** An entry from the store, decoded and judged by today's options. */
export interface Copy {
  readonly value: unknown;
  readonly terms: Required<Terms>;
}

/** Whether a copy may be handed out, if up to `grace` ms past its ttl will do. */
export function isWithin({ terms }: Copy, grace: number): boolean {
  return terms.ttl > 0 && Date.now() < terms.storedAt + terms.ttl + grace;
}

/** Undefined, and reported, if the value cannot be stored. */
export function pack(
  store: Store,
  { policy: { options, meter } }: Run,
  value: unknown,
  ttl: number,
): StoredEntry | undefined {
  if (ttl === 0) return undefined;
  try {
    return {
      value: store.serialize(options.codec ? options.codec.encode(value) : value),
      ttl: Math.min(ttl, LONGEST_LIFE_MS),
      keepFor: Math.min(ttl + Math.max(options.staleWhileRevalidate, options.staleIfError), LONGEST_LIFE_MS),
    };
  } catch (error) {
    const reason = error instanceof Error ? error.message : 'it threw';
    meter.report(
      'MEMOKIT_VALUE_NOT_STORABLE',
      `the result was returned but not stored: ${reason}. Map it with \`codec\`.`,
      error,
    );
    return undefined;
  }
}

/** Throws if the entry is unreadable. Undefined if it lacks a tag that today's code would invalidate it by. */
export function unpack(
  store: Store,
  run: Run,
  entry: NonNullable<ReadResult['entry']>,
  tags: readonly string[],
  askedAt: number,
): Copy | undefined {
  const { codec } = run.policy.options;
  const stored = store.deserialize(entry.value);
  const value = codec ? codec.decode(stored) : stored;
  const today = run.termsFor([value]);
  const carried = [...tags, ...today.tags].every(
    (tag, i) => tag === entry.tags[i] || entry.tags.includes(tag),
  );
  if (!carried) return undefined;
  const others = entry.tags.filter((tag, i) => tag !== tags[i]);
  return {
    value,
    terms: { ttl: Math.min(entry.ttl, today.ttl), tags: others, storedAt: askedAt - entry.age },
  };
}

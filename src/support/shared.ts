// State that exists once in a process.

/** The browser build names its properties differently, and so takes the next number. Each release raises this by two. */
export const STATE_VERSION = 3;

/** Where on `globalThis` a version keeps its state. */
export const stateKey = (version: number): symbol => Symbol.for(`memokit.${version}`);

const everywhere = globalThis as Record<symbol, Record<string, unknown>>;
const slots = (everywhere[stateKey(STATE_VERSION)] ??= {});

/**
 * State that exists once per process, even when the ESM and the CommonJS build are both loaded.
 * Objects of one build reach the code of the other, so what is kept here has no `#private` fields
 * and meets no `instanceof`.
 */
export const shared = <T>(name: string, initial: T): T => (slots[name] ??= initial) as T;

/** What `configure` has set. */
export const settings = shared('settings', {
  enabled: true,
  context: true,
  partition: undefined as (() => unknown) | undefined,
  /** In milliseconds. */
  replicaLag: 0,
});

// The one idea behind validity, which is the autotracking of Glimmer's validator: a run collects what its
// value is built from, an entry keeps that, and using the entry passes it on to the enclosing run.

/** Something that a value was built from, and that can say whether it has changed. */
export interface Dependency {
  /** False once it has changed for good. Sweeps ask this too, so it calls no user code. */
  isCurrent(): boolean;
  /** For a change that nothing announces. Each use of the value asks anew, and the answer may go either way. */
  holds?(): boolean;
  /** A dependency with a kind passes outward. One without concerns only the entry that has it. */
  readonly kind?: DependencyKind;
}

export interface DependencyKind {
  /** Makes one of all that a run has collected, so that a value costs no more than what is distinct in it. */
  merge(collected: Dependency[]): Dependency;
  /** Whether it passes only to runs that return a plain value. */
  readonly isSynchronous?: boolean;
}

/** The one test of validity, for entries, runs and failures alike. */
export function areCurrent(tags: Dependency | undefined, others: Iterable<Dependency> | undefined): boolean {
  if (others) for (const each of others) if (!each.isCurrent()) return false;
  return tags === undefined || tags.isCurrent();
}

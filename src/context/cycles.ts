// Finds a run that waits for itself, and so would never end. Each run knows its callers, so the search goes upward.
import { shared } from '../support/shared';
import type { Frame, Wait } from './frame';

/** A listener may re-enter a method without the run waiting for it. It gets this long to prove harmless. */
const GRACE_MS = 1000;

const waits = shared('waits', {
  count: 0,
  /** The frames above which there is no cycle, as found since the last wait that could have closed one. */
  acyclic: undefined as WeakSet<Frame> | undefined,
});

/** The frames that wait for `frame`, through waits that are no later than `latest`. */
function above(frame: Frame, latest: number): Frame[] {
  const waits = (frame.owner?.callers ?? []).filter(({ isWaiting, serial }) => isWaiting && serial <= latest);
  return waits.flatMap(({ outer }) => (outer?.isOpen ? outer : []));
}

/** Whether `from` is `to`, or waits for it through other runs. */
export function waitsFor(from: Frame, to: Frame, latest = Infinity): boolean {
  const seen = new Set([to]);
  for (const frame of seen) {
    if (frame === from) return true;
    for (const outer of above(frame, latest)) seen.add(outer);
  }
  return false;
}

/** A depth-first search. Its findings serve all the callers in a slow graph, which keeps their cost linear. */
function hasCycleAbove(start: Frame): boolean {
  const acyclic = (waits.acyclic ??= new WeakSet());
  const path = new Set<Frame>();
  for (const pending = [start]; pending.length;) {
    const frame = pending.at(-1)!;
    if (path.delete(frame) || acyclic.has(frame)) acyclic.add(pending.pop()!);
    else {
      path.add(frame);
      for (const outer of above(frame, Infinity)) {
        if (path.has(outer)) return true;
        pending.push(outer);
      }
    }
  }
  return false;
}

/** Calls `onCycle` if after a while `wait` is still the one that closed a cycle. Returns the way to stop watching. */
export function watchForCycle(wait: Wait, frame: Frame, onCycle: () => void): () => void {
  const outer = wait.outer!;
  wait.serial = ++waits.count;
  waits.acyclic = undefined;
  // This timer keeps the process alive, since the calls in a cycle may be all that it has left to do.
  const timer = setTimeout(() => {
    if (outer.isOpen && hasCycleAbove(outer) && waitsFor(frame, outer, wait.serial)) onCycle();
  }, GRACE_MS);
  return () => clearTimeout(timer);
}

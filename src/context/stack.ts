// The runs whose methods are on the call stack right now. Following them needs no AsyncLocalStorage.
import type { Key } from '../keys/key';
import { shared } from '../support/shared';
import type { Frame } from './frame';

/** A run, as far as the call stack knows it. */
export interface Activation {
  /** Where its value belongs. A deletion of its key sets this to undefined. */
  storage: object | undefined;
  readonly key: Key;
  /** When it began, by the logical clock. */
  readonly since: number;
  /** Most synchronous runs never need one, so it may be undefined until something is passed on. */
  frame: Frame | undefined;
  /** Whether calls have to look for their frame in the asynchronous context instead. */
  usesContext: boolean;
  below: Activation | undefined;
}

export const stack = shared('stack', {
  top: undefined as Activation | undefined,
  depth: 0,
  /** Changes with each entry that is stored, so that a method during which it stood still has stored none. */
  stores: 0,
  /** What waits for the outermost method to return. */
  chores: undefined as (() => void)[] | undefined,
});

/** A run is filed only once its method has returned, so a deletion has to look for it here as well. */
export function deleteOnStack(storage: object, reaches: (key: Key) => boolean = () => true): void {
  for (let run = stack.top; run; run = run.below)
    if (run.storage === storage && reaches(run.key)) run.storage = undefined;
}

export const afterOutermost = (chore: () => void): unknown => (stack.chores ??= []).push(chore);

export function doChoresIfOutermost(): void {
  const { chores } = stack;
  if (chores === undefined || stack.depth > 0) return;
  stack.chores = undefined;
  for (const chore of chores) chore();
}

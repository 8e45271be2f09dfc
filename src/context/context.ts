// Lets a call find the run and the transaction that it is inside, also after an `await`.
import type { TagSet } from '../dependencies/tag-set';
import { type AsyncHooks, asyncHooks, type AsyncStorage, runtime, sparing } from '../support/async';
import { settings, shared } from '../support/shared';
import type { Method } from '../support/values';
import { Frame } from './frame';
import { afterOutermost, stack } from './stack';

/** What a write is going to invalidate. */
export interface WriteTarget {
  /** Whether the write will invalidate a value that is built from `tags`. */
  reaches(tags: TagSet): boolean;
  /** Whether the write will clear the whole cache that `member` uses for `self`. */
  includes(member: object, self: unknown): boolean;
}

/** A stretch of work in which caches are left alone: a transaction, a call of `uncached`, or a write. */
export interface Bypass {
  open: boolean;
  readonly enclosing: Bypass | undefined;
  /** A write leaves alone only this. The others apply to all caches. */
  target: WriteTarget | undefined;
  /** Only a transaction has these: the invalidations to repeat when it ends. */
  readonly repeats: { readonly tags: Set<string>; readonly actions: (() => void)[] } | undefined;
}

export interface Context {
  readonly frame: Frame | undefined;
  readonly bypass: Bypass | undefined;
}

/** Stands in where there is no AsyncLocalStorage, and follows synchronous nesting only. */
function synchronousStorage(): AsyncStorage<Context> {
  let current: Context | undefined;
  return {
    getStore: () => current,
    run(context, action, ...args) {
      const outer = current;
      current = context;
      try {
        return action(...(args as never[]));
      } finally {
        current = outer;
      }
    },
  };
}

const state = shared('context', {
  /** Undefined until it is first needed, since on Node 20 and 22 using it slows every `await` in the process. */
  storage: undefined as AsyncStorage<Context> | undefined,
  crossesAwait: false,
  /** Whether anything asynchronous has relied on the storage. */
  needed: false,
  /** Whether a context can be entered and left in two steps. workerd has `enterWith`, but refuses it. */
  switches: false,
  /** Set where entering a context copies a Map, as from Node 24. A resource can then leave it without another copy. */
  Resource: undefined as AsyncHooks['AsyncResource'],
  /** Node 20 marks each resource once for each AsyncLocalStorage, so one serves however often it is let go of. */
  kept: undefined as AsyncStorage<Context> | undefined,
});

/** Lets go of the storage, so that the next use chooses one again. */
export function resetStorage(): void {
  try {
    state.storage?.disable?.();
  } catch {
    // workerd has the method, but refuses it.
  }
  state.storage = state.Resource = undefined;
}

/** Entry points that may import `node:async_hooks` hand it to the core, for runtimes where it cannot be found. */
export function supplyAsyncHooks(hooks: AsyncHooks): void {
  runtime.hooks = hooks;
  if (!state.crossesAwait) resetStorage();
}

function asyncStorage(): AsyncStorage<Context> {
  if (state.storage) return state.storage;
  const AsyncLocalStorage = settings.context ? asyncHooks().AsyncLocalStorage : undefined;
  state.crossesAwait = AsyncLocalStorage !== undefined;
  // A member's first call has to be ready for a promise. If none came, the process goes back to paying nothing.
  afterOutermost(() => state.needed || resetStorage());
  state.storage = AsyncLocalStorage
    ? (state.kept ??= sparing(new AsyncLocalStorage()))
    : synchronousStorage();
  try {
    state.storage.enterWith!(undefined);
    state.switches = true;
    if (!('kResourceStore' in state.storage)) state.Resource = asyncHooks().AsyncResource;
  } catch {
    state.switches = false;
  }
  return state.storage;
}

/** Switches to `context` and returns the one to switch back to, or false if the storage cannot. Unlike `within`, it takes no stack. */
export function switchContext(context: Context | undefined): Context | undefined | false {
  const current = asyncStorage();
  if (!state.switches) return false;
  const previous = current.getStore();
  current.enterWith!(context);
  return previous;
}

/** Calls a method inside `context`. */
export function callWithin(context: Context, method: Method, self: unknown, ...args: unknown[]): unknown {
  const storage = asyncStorage();
  const { Resource } = state;
  if (!Resource) return storage.run(context, Reflect.apply, method, self, args);
  return new Resource('memokit').runInAsyncScope(enterAndCall, self, context, method, ...args);
}

function enterAndCall(this: unknown, context: Context, method: Method, ...args: unknown[]): unknown {
  state.storage!.enterWith!(context);
  return method.apply(this, args);
}

/** Keeps the storage for good, and returns whether it follows a call across `await`. */
export function needStorage(): boolean {
  state.needed = true;
  asyncStorage();
  return state.crossesAwait;
}

export function currentBypass(): Bypass | undefined {
  let bypass = state.storage?.getStore()?.bypass;
  while (bypass && !bypass.open) bypass = bypass.enclosing;
  return bypass;
}

/** The frame of the run that the caller is inside. Work that has outlived its run is inside none. */
export function currentFrame(): Frame | undefined {
  const { top } = stack;
  if (top !== undefined && !top.usesContext) return (top.frame ??= new Frame(top.since));
  const frame = state.storage?.getStore()?.frame;
  return frame?.isOpen ? frame : undefined;
}

export const isInsideRun = (): boolean => stack.depth > 0 || currentFrame() !== undefined;

/** Runs `action` as part of the work of `frame`. */
export const inFrame = <Result>(frame: Frame, action: () => Result): Result =>
  within({ frame, bypass: currentBypass() }, action);

export function within<Result>(context: Context, action: () => Result): Result {
  const masked = stack.top?.usesContext === false ? stack.top : undefined;
  if (masked) masked.usesContext = true;
  try {
    return asyncStorage().run(context, action);
  } finally {
    if (masked) masked.usesContext = false;
  }
}

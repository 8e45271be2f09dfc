// Does something when a method's work has ended, whether that is a value, a promise, a lazy query or an Observable.
import { followLazy } from './lazy';
import {
  baseClassOf,
  isEagerPromise,
  type Observable,
  type Observer,
  resultKind,
  withInputsOf,
} from './result-kinds';
import { shared } from './shared';

/** One go at the work. An Observable has one for each subscriber, and a lazy query one each time it is run. */
export interface Ending {
  /** Whether a thenable that has not started is left for its caller to start. Otherwise it is awaited at once. */
  readonly keepsLazy?: boolean;
  /** Runs `action` in the context that the work needs. */
  enter<Result>(action: () => Result): Result;
  /** Hears of the result, or of each value of an Observable. */
  succeeded?(value: unknown): void;
  /** Called before the caller hears of the end, also after a failure. */
  end(): void;
  /** Called in place of `end` if the work has been put off, to be done by what was returned. */
  postpone(): void;
  /** What the caller of a promise waits for after the end. */
  linger?(): Promise<void> | undefined;
}

/** `verifyHits` sets this, to know which writes are under way. It returns what to call when the work has ended. */
export const endings = shared('endings', { onBegin: undefined as (() => () => void) | undefined });

async function afterPromise(promise: unknown, ending: Ending): Promise<unknown> {
  const done = endings.onBegin?.();
  try {
    const value = await promise;
    ending.succeeded?.(value);
    return value;
  } finally {
    ending.end();
    done?.();
    await ending.linger?.();
  }
}

function afterEachSubscription(source: Observable, begin: () => Ending): Observable {
  const observed = new (baseClassOf(source))((subscriber) => {
    const ending = begin();
    let ended = false;
    const done = endings.onBegin?.();
    const end = (): void => {
      if (!ended) ending.end();
      ended = true;
      done?.();
    };
    const observer: Observer = {
      next: (value) => (ending.succeeded?.(value), subscriber.next(value)),
      error: (error) => (end(), subscriber.error(error)),
      complete: () => (end(), subscriber.complete()),
    };
    subscriber.add(end);
    subscriber.add(ending.enter(() => source.subscribe(observer)));
  });
  return withInputsOf(source, observed);
}

export function withEnding(work: () => unknown, begin: () => Ending): unknown {
  const ending = begin();
  return ending.enter(() => {
    let result: unknown;
    try {
      result = work();
    } catch (error) {
      ending.end();
      throw error;
    }
    const kind = resultKind(result);
    if (kind === 'value') {
      ending.succeeded?.(result);
      ending.end();
      return result;
    }
    if (kind === 'promise' && (!ending.keepsLazy || isEagerPromise(result as object)))
      return afterPromise(result, ending);
    ending.postpone();
    if (kind === 'observable') return afterEachSubscription(result as Observable, begin);
    return followLazy(result as object, (start) => withEnding(start, begin) as Promise<unknown>);
  });
}

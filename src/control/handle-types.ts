// The types of `cacheOf`.
/** What a cache holds for one call. Times are in milliseconds. */
export interface Inspection {
  state: 'fresh' | 'stale' | 'running';
  /** Since the result was ready, or the run began. It is NaN for a getter that keeps only its bare value. */
  age: number;
  /** Until it stops being fresh. It is below 0 for a stale entry, and Infinity for a run or without a `ttl`. */
  expiresIn: number;
  /** Its own and those that it took on, sorted. */
  tags: string[];
}

/** One member's cache. `has`, `peek`, `inspect` and `size` look at this process's memory only. */
export interface CacheHandle<Args extends unknown[], Value> {
  /** Whether a fresh value is cached for these arguments. */
  has(...args: Args): boolean;
  /** The fresh value, resolved, without running the method or counting a hit. */
  peek(...args: Args): Value | undefined;
  /** Why a call with these arguments would get what it gets. It is no hit, and holds no value. */
  inspect(...args: Args): Inspection | undefined;
  /** Replaces the value. It keeps nothing while it is unknown whether the member is asynchronous. */
  set(args: Args, value: Value): void;
  /** Runs the method now and returns what it does. Others get the old value meanwhile, and a failure leaves that. */
  refresh(...args: Args): Value | Promise<Value>;
  /** Forgets the value and any run in progress. Returns whether there was a fresh value. */
  delete(...args: Args): boolean;
  clear(): void;
  /** The number of settled entries, stale ones included. */
  readonly size: number;
}

/** What a promise resolves to, or an Observable emits. */
export type Resolved<Result> =
  Result extends PromiseLike<unknown>
    ? Awaited<Result>
    : Result extends { getValue: unknown }
      ? Result
      : Result extends {
            pipe: unknown;
            subscribe: unknown;
            forEach(next: (value: infer Value) => void, promiseClass: never): unknown;
          }
        ? Value
        : Result;

/** A @Batch method keeps its type, so any method from a list to a list may be one. Its cache goes by one id. */
type ByOneId<Args, Result> = [Args, Result] extends [
  [readonly (infer Id)[], ...infer Rest],
  PromiseLike<readonly (infer Row)[]>,
]
  ? CacheHandle<[Id, ...Rest], Row | Row[]>
  : unknown;

export type HandleOf<Member> = [Member] extends [(...args: infer Args) => infer Result]
  ? CacheHandle<Args, Resolved<Result>> & ByOneId<Args, Result>
  : CacheHandle<[], Resolved<Member>>;

/** Fits only `object`, so that a mistyped name cannot slip into the unchecked form. */
export type Untyped<T> = object extends T ? unknown : never;

/* eslint-disable @typescript-eslint/no-explicit-any -- A decorator's options are typed before its member
   is known. `any` lets `(id) => ...` compile; `Fits` then checks whatever was annotated. */
import type { Resolved } from '../control/handle-types';
import type { Disposal } from '../storage/entry';
import type { Duration } from '../support/units';

export type AnyFunction = (...args: any[]) => any;

export type KeyFunction<Args extends unknown[] = any[], This = any> = (this: This, ...args: Args) => unknown;

export interface DedupeOptions<Args extends unknown[] = any[], Value = any, This = any> {
  /** What calls are compared by, in place of their arguments. */
  key?: KeyFunction<Args, This> | undefined;
  /** Who shares runs. Default `'instance'`. */
  scope?: 'instance' | 'class' | 'request' | undefined;
  /** For stats, events and the store. Default `Class.member`. */
  name?: string | undefined;
  /** After this a run's callers get `MEMOKIT_TIMEOUT`, and its signal aborts. */
  timeout?: Duration | undefined;
  /** Gives each caller its own copy. `true` keeps the prototypes of DTOs and registered classes. */
  clone?: boolean | ((value: Value) => unknown) | undefined;
  /** `false` takes on neither the tags nor the `deps` of the cached calls that it makes. */
  follow?: boolean | undefined;
  /** `false` stays cached inside a transaction and inside `uncached`. */
  bypass?: boolean | undefined;
  /** `false` shares it among all partitions. */
  partition?: boolean | undefined;
}

/** Maps a value that a store cannot hold, such as a class instance, to one that it can, and back. */
export interface Codec<Value = any> {
  encode: (value: Value) => unknown;
  decode: (stored: any) => Value;
}

interface TagOptions<Args extends unknown[], Value, This> {
  tags?: readonly string[] | ((this: This, ...args: Args) => readonly string[]) | undefined;
  /** Tags that are known only from the result. */
  resultTags?: ((this: This, result: Value, ...args: Args) => readonly string[]) | undefined;
}

export interface MemoizeOptions<Args extends unknown[] = any[], Value = any, This = any>
  extends Omit<DedupeOptions<Args, Value, This>, 'scope' | 'follow'>, TagOptions<Args, Value, This> {
  /** How long a result is fresh, counted from when it is ready. Default: for ever. */
  ttl?: Duration | ((this: This, result: Value, ...args: Args) => Duration) | undefined;
  /** The most entries per cache. Default 10,000. */
  max?: number | undefined;
  /** An entry also expires when it has not been read for this long. Not for cluster scope. */
  idle?: Duration | undefined;
  /** A bound on a cache's values and keys: bytes, or text such as `'64MB'`. */
  maxBytes?: number | string | undefined;
  /** A value's bytes, in place of the built-in estimate. */
  sizeOf?: ((value: Value) => number) | undefined;
  /** Called once when a kept value leaves the cache. */
  dispose?: ((value: Value, reason: Disposal) => unknown) | undefined;
  /** Default `'adaptive'`, which favours what is asked for often and resists scans. */
  eviction?: 'adaptive' | 'lru' | undefined;
  /** Who shares the cache. Default `'instance'`. `'cluster'` needs `name` and `ttl`. */
  scope?: 'instance' | 'class' | 'request' | 'cluster' | undefined;
  /** The cache is cleared when an item differs from the last call's. */
  deps?: ((instance: This) => readonly unknown[]) | undefined;
  /** How long after `ttl` the old value is returned at once, while one refresh runs. */
  staleWhileRevalidate?: Duration | undefined;
  /** How long after `ttl` the old value stands in for a failed run. */
  staleIfError?: Duration | undefined;
  /** With `staleIfError`: after this long callers get the stale value, while the run goes on. */
  softTimeout?: Duration | undefined;
  /** How long after a failed run its key starts no other. */
  retryAfter?: Duration | undefined;
  /** When it returns false no stale value stands in, the entry goes, and `retryAfter` does not apply. */
  isTransient?: ((error: any) => boolean) | undefined;
  /** For a method that returns its errors: a result for which this is true counts as a failed run, and is still returned. */
  isFailure?: ((result: Value) => boolean) | undefined;
  /** `false` takes on nothing from the cached calls that it makes. `'all'` takes on their expiry too. */
  follow?: boolean | 'all' | undefined;
  /** Caches whatever the method returns as it is, without subscribing to it or calling its `then`. */
  raw?: boolean | undefined;
  /** Cluster scope: keeps the values of each version apart. Raise it when their shape changes. */
  version?: string | number | undefined;
  /** Cluster scope: `false` skips memory and asks the store on every call. */
  local?: boolean | undefined;
  /** Cluster scope: for values that the store cannot hold as they are. */
  codec?: Codec<Value> | undefined;
}

export interface InvalidateOptions<
  Args extends unknown[] = any[],
  Value = any,
  This = any,
> extends TagOptions<Args, Value, This> {
  /** Cached members of the same instance to clear. */
  members?: readonly (string | symbol)[] | undefined;
}

type Callbacks<Args extends unknown[], Value, This> = MemoizeOptions<Args, Value, This> & {
  members?: unknown;
};

/** `unknown` if the options fit the member; otherwise a type whose one property says what is wrong. */
type Fits<Given, Args extends unknown[], Result, This> = [Given] extends [
  Callbacks<Args, Given extends { raw: true } ? Result : Resolved<Result>, This>,
]
  ? [Given, Result] extends [{ scope: 'cluster' }, PromiseLike<unknown>]
    ? unknown
    : [Given] extends [{ scope: 'cluster' }]
      ? { 'memokit: a cluster member must return a promise': never }
      : unknown
  : { 'memokit: the parameters of a callback do not fit this member': never };

type FitsMethod<Given, M extends AnyFunction, This> = Fits<Given, Parameters<M>, ReturnType<M>, This>;

/** `experimentalDecorators` cannot tell a method from a getter that returns a function, so either fit will do. */
type FitsEither<Given, Member, This> =
  unknown extends Fits<Given, [], Member, This>
    ? unknown
    : [Member] extends [AnyFunction]
      ? FitsMethod<Given, Member, This>
      : Fits<Given, [], Member, This>;

/** A decorator in both dialects. It returns nothing, so the member's type is untouched. */
export interface MemberDecorator<Given = object> {
  <This, Method extends AnyFunction>(
    method: Method,
    context: ClassMethodDecoratorContext<This, any> & FitsMethod<Given, Method, This>,
  ): void;
  <This, Value>(
    getter: (this: This) => Value,
    context: ClassGetterDecoratorContext<This, Value> & Fits<Given, [], Value, This>,
  ): void;
  <This extends object, Member>(
    target: This,
    property: string | symbol,
    descriptor: TypedPropertyDescriptor<Member> & FitsEither<Given, Member, This>,
  ): void;
}

export type Exactly<Given, Options> = Given & Record<Exclude<keyof Given, keyof Options>, never>;

/** The bare form comes first: a decorator call also fits a signature with one parameter. */
export type CachingDecorator<Options> = MemberDecorator & {
  (): MemberDecorator;
  <Key extends KeyFunction>(key: Key): MemberDecorator<{ key: Key }>;
  <Given extends Options>(options: Exactly<Given, Options>): MemberDecorator<Given>;
};

export type InvalidateDecorator = <Given extends InvalidateOptions>(
  options: Exactly<Given, InvalidateOptions>,
) => MemberDecorator<Given>;

declare global {
  /** `import 'memokit/strict'` fills this. It is global so that the ESM and the CommonJS types both see that. */
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface MemokitStrictDecorators {}
}

/** The type of a decorator: the strict one if the program has asked for that, and otherwise `Loose`. */
export type DecoratorType<Name extends string, Loose> = Name extends keyof MemokitStrictDecorators
  ? MemokitStrictDecorators[Name]
  : Loose;

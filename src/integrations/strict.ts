// The entry point `memokit/strict`. It has only types, which make the callbacks of a decorator take their
// parameters from its member. TypeScript infers a decorator's own parameters, its `Site`, before it looks at options.
import type { Resolved } from '../control/handle-types';
import type {
  BatchMethod,
  BatchMethodDecorator,
  BatchOptions,
  ByPosition,
  WithBy,
} from '../decorators/batch-types';
import type {
  AnyFunction,
  DedupeOptions,
  InvalidateOptions,
  KeyFunction,
  MemberDecorator,
  MemoizeOptions,
} from '../decorators/types';

/** A member as a function, and its receiver. */
interface Member<Method extends AnyFunction = AnyFunction, This = unknown> {
  method: Method;
  this: This;
}

/** `experimentalDecorators` cannot tell a getter that returns a function from a method, so that counts as a method. */
type MemberAt<Site> = Site extends [infer This, PropertyKey, TypedPropertyDescriptor<infer Value>]
  ? Member<[Value] extends [AnyFunction] ? Value : () => Value, This>
  : Site extends [
        infer Method extends AnyFunction,
        { addInitializer(initializer: (this: infer This) => void): void },
        unknown,
      ]
    ? Member<Method, This>
    : undefined;

type NotABatch = { 'memokit: @Batch goes on a method that returns a promise of an array': never };

/** Each form is an overload of its own, since the callbacks in a union of them would get no types. */
interface Forms<
  Method extends AnyFunction,
  This,
  Args extends unknown[] = Parameters<Method>,
  Result = ReturnType<Method>,
> {
  key: KeyFunction<Args, This>;
  raw: MemoizeOptions<Args, Result, This> & { raw: true };
  memoize: MemoizeOptions<Args, Resolved<Result>, This>;
  dedupe: DedupeOptions<Args, Resolved<Result>, This>;
  invalidate: InvalidateOptions<Args, Resolved<Result>, This>;
  byRow: Method extends BatchMethod ? WithBy<Method, This> : NotABatch;
  byPosition: Method extends BatchMethod ? ByPosition<Method, This> : NotABatch;
}

interface LooseForms {
  key: KeyFunction;
  raw: never;
  memoize: MemoizeOptions;
  dedupe: DedupeOptions;
  invalidate: InvalidateOptions;
  byRow: never;
  byPosition: BatchOptions;
}

/** A decorator that is made apart from any member, as for `applyDecorators`, knows of no name to infer from. */
type IfApart<Context, Then, Else> = string extends Context ? Then : Else;

type OptionsAt<Site, Form extends keyof LooseForms> =
  MemberAt<Site> extends Member<infer Method, infer This>
    ? Forms<Method, This>[Form]
    : { 'memokit: this decorator goes on a method or a getter': never };

type ScopeFits<Site, Scope> = [Scope, 'cluster'] extends ['cluster', Scope]
  ? MemberAt<Site> extends Member<(...args: never) => PromiseLike<unknown>>
    ? unknown
    : { 'memokit: a cluster member must return a promise': never }
  : unknown;

type Inferring<Form extends keyof LooseForms> = <Target, Context, Descriptor, const Scope = never>(
  options: NoInfer<
    IfApart<
      Context,
      LooseForms[Form],
      OptionsAt<[Target, Context, Descriptor], Form> & ScopeFits<[Target, Context, Descriptor], Scope>
    >
  > &
    (Form extends 'memoize' ? { scope?: Scope } : unknown),
) => ((target: Target, context: Context, descriptor?: Descriptor) => void) &
  NoInfer<IfApart<Context, MethodDecorator, unknown>>;

type Bare<Decorator> = Decorator & (() => Decorator);

declare global {
  interface MemokitStrictDecorators {
    Memoize: Bare<MemberDecorator> & Inferring<'key'> & Inferring<'raw'> & Inferring<'memoize'>;
    Dedupe: Bare<MemberDecorator> & Inferring<'key'> & Inferring<'dedupe'>;
    Batch: Bare<BatchMethodDecorator> & Inferring<'byRow'> & Inferring<'byPosition'>;
    Invalidate: Inferring<'invalidate'>;
  }
}

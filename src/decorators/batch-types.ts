/* eslint-disable @typescript-eslint/no-explicit-any -- As for the other decorators, the options are typed
   before their member is known, and `Fits` then checks whatever was annotated. */
import type { Duration } from '../support/units';
import type { Exactly, MemoizeOptions } from './types';

export type BatchMethod = (ids: any, ...rest: any[]) => PromiseLike<readonly any[]>;

/** The options of `@Memoize` apply to each id: callbacks get one id in place of the list, and its rows or its result. */
export interface BatchOptions<
  Args extends unknown[] = any[],
  Value = any,
  This = any,
  Row = any,
> extends Omit<MemoizeOptions<Args, Value, This>, 'raw'> {
  /** The id of a row. The method may then return rows in any order, and none or several for an id. */
  by?: ((row: Row) => Args[0]) | undefined;
  /** The most ids in one call of the method. Default 1,000. */
  maxBatch?: number | undefined;
  /** How long to gather ids. Default: one turn of the event loop. */
  wait?: Duration | undefined;
}

type RowOf<Method extends BatchMethod> = Awaited<Awaited<ReturnType<Method>>[number]>;

type OptionsOf<Method extends BatchMethod, Value, This> =
  Parameters<Method> extends [readonly (infer Id)[], ...infer Rest]
    ? BatchOptions<[Id, ...Rest], Value, This, RowOf<Method>>
    : never;

export type WithBy<Method extends BatchMethod, This> = OptionsOf<Method, RowOf<Method>[], This> & {
  by: unknown;
};
export type ByPosition<M extends BatchMethod, This> = OptionsOf<M, Exclude<RowOf<M>, Error>, This> & {
  by?: undefined;
};

export type BatchFunctionOptions<Method extends BatchMethod> = WithBy<Method, any> | ByPosition<Method, any>;

type Fits<Given, Method, This> = Method extends BatchMethod
  ? [Given] extends [WithBy<Method, This> | ByPosition<Method, This>]
    ? unknown
    : { 'memokit: the method must take a list of ids, and the callbacks one of them': never }
  : { 'memokit: @Batch goes on a method that returns a promise of an array': never };

/** A decorator in both dialects. It returns nothing, so the method's type is untouched. */
export interface BatchMethodDecorator<Given = { by?: undefined }> {
  <This, Method>(
    method: Method,
    context: ClassMethodDecoratorContext<This, any> & Fits<Given, Method, This>,
  ): void;
  <This extends object, Method>(
    target: This,
    property: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & Fits<Given, Method, This>,
  ): void;
}

export type BatchDecorator = BatchMethodDecorator & {
  (): BatchMethodDecorator;
  <Given extends BatchOptions>(options: Exactly<Given, BatchOptions>): BatchMethodDecorator<Given>;
};

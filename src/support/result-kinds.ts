// Tells values, promises and Observables apart. The core cannot import rxjs, so it goes by shape.
import { NativePromise } from './async';
import { shared } from './shared';
import { constructorOf, isFunction, isObject, lineage, own } from './values';

export type ResultKind = 'value' | 'promise' | 'observable';

export interface Observer {
  readonly closed?: boolean;
  next(value: unknown): void;
  error(error: unknown): void;
  complete(): void;
}

export interface Subscription {
  unsubscribe(): void;
}

export interface Observable {
  subscribe(observer: Partial<Observer>): Subscription;
}

export type Subscriber = Observer & Subscription & { add(teardown: Subscription | (() => void)): void };

export type ObservableClass = new (subscribe: (subscriber: Subscriber) => Subscription | void) => Observable;

/** All that each replaying Observable emits, for measuring it. */
export const recordings = shared('recordings', new WeakMap<object, unknown[]>());

export function resultKind(result: unknown): ResultKind {
  if (!isObject(result)) return 'value';
  const fields = result as Record<PropertyKey, unknown>;
  try {
    if (isFunction(fields.then)) return 'promise';
    if (!isFunction(fields.subscribe) || !isFunction(fields.pipe)) return 'value';
    const observable = fields['@@observable'] ?? fields[Reflect.get(Symbol, 'observable')];
    // A BehaviorSubject holds state of its own, and is a value like any other object.
    return observable && !fields.getValue ? 'observable' : 'value';
  } catch {
    // A proxy that throws on unknown names is a value too.
    return 'value';
  }
}

/**
 * Whether a thenable is a promise of any realm or library, whose work is under way. Any other, such as a query
 * builder or a subclass of Promise with a `then` of its own, may not start until that is called.
 */
export function isEagerPromise(thenable: object): boolean {
  const [definer, overridden] = lineage(thenable).filter((link) => Object.hasOwn(link, 'then'));
  return !!definer && !overridden && isFunction(Object(constructorOf(definer)).resolve);
}

/** A promise of any kind, as against a query builder or another thenable. */
export const isPromise = (value: unknown): value is PromiseLike<unknown> =>
  value instanceof NativePromise || (isObject(value) && 'then' in value && isEagerPromise(value));

/** The `Observable` class of the copy of rxjs that made `source`. */
export function baseClassOf(source: Observable): ObservableClass {
  const definers = lineage(source).filter((link) => own(link, 'subscribe'));
  return definers.pop()!.constructor as ObservableClass;
}

/** If `source` is a Subject, callers of the Observable that stands in for it can still feed it. */
export function withInputsOf(source: Observable, standIn: Observable): Observable {
  for (const name of ['next', 'error', 'complete']) {
    const input: unknown = Reflect.get(source, name);
    if (isFunction(input)) Reflect.set(standIn, name, input.bind(source));
  }
  return Object.assign(standIn, { asObservable: () => standIn });
}

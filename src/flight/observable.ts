import { later } from '../support/timer';
import { isFunction, lineage, own } from '../support/values';
import { onAbort } from './abort';
import { copyOf } from './callbacks';
import type { Policy } from './policy';
import type { Join, Run } from './run';

export interface Observer {
  readonly closed?: boolean;
  next(value: unknown): void;
  error(error: unknown): void;
  complete(): void;
}

interface Subscription {
  unsubscribe(): void;
}

export interface Observable {
  subscribe(observer: Partial<Observer>): Subscription;
}

type Subscriber = Observer & Subscription & { add(teardown: () => void): void };

export type ObservableClass = new (subscribe: (subscriber: Subscriber) => Subscription | void) => Observable;

/** Past this many values a source counts as endless: it is no longer recorded, joined or kept. */
const MOST_REPLAYED = 10_000;
/** A run that nobody subscribes to would otherwise stay for ever. */
const WAIT_FOR_SUBSCRIBER_MS = 1000;

/** The base class of the caller's own rxjs, which the core cannot import. */
export function baseClassOf(source: Observable): ObservableClass {
  return lineage(source)
    .filter((link) => own(link, 'subscribe'))
    .pop()!.constructor as ObservableClass;
}

/** Lets what stands in for a Subject be fed like it. */
export function withInputsOf(source: Observable, standIn: Observable): Observable {
  for (const name of ['next', 'error', 'complete']) {
    const input: unknown = Reflect.get(source, name);
    if (isFunction(input)) Reflect.set(standIn, name, input.bind(source));
  }
  return Object.assign(standIn, { asObservable: () => standIn });
}

/** Apart from `shareObservable`, so that a stored replay does not hold on to the run and its arguments. */
export function replayOf(policy: Policy, values: unknown[]): Observable {
  return new policy.Observable!((subscriber) => {
    for (const value of values) if (!subscriber.closed) subscriber.next(copyOf(policy, value));
    subscriber.complete();
  });
}

export function shareObservable(run: Run, source: Observable): Join {
  const { policy } = run;
  const Base = (policy.Observable = baseClassOf(source));
  const subscribers = new Set<Subscriber>();
  /** Undefined once a newcomer cannot be given the whole sequence, and so subscribes for itself. */
  let values: unknown[] | undefined = [];
  let completed = false;
  let upstream: Subscription | undefined;
  const unsubscribed = later(() => run.end(), WAIT_FOR_SUBSCRIBER_MS);

  const send = (subscriber: Subscriber, value: unknown): void =>
    subscriber.next(copyOf(policy, value, run.cache, run.key));
  const disconnect = (): void => {
    values = undefined;
    upstream?.unsubscribe();
  };
  const fail = (error: unknown): void => {
    const stale = run.fail(error, values?.length === 0)?.result as Observable | undefined;
    disconnect();
    for (const subscriber of [...subscribers]) {
      if (stale) stale.subscribe(subscriber);
      else subscriber.error(error);
    }
  };
  const abandonIfAlone = (): void => {
    if (subscribers.size || completed) return;
    disconnect();
    run.abandon();
  };
  const recorder: Observer = {
    next(value) {
      if (values && values.push(value) > MOST_REPLAYED) {
        values = undefined;
        run.end();
      }
      for (const subscriber of [...subscribers]) send(subscriber, value);
      // A source that is endless and synchronous never lets the microtask below come.
      if (!values) abandonIfAlone();
    },
    error: fail,
    complete() {
      completed = true;
      if (values) run.succeed(values, replayOf(policy, values));
      for (const subscriber of [...subscribers]) subscriber.complete();
    },
  };

  return (signals) => {
    run.callers++;
    const shared = new Base((subscriber) => {
      if (signals) subscriber.add(onAbort(signals, (reason) => subscriber.error(reason)));
      if (subscriber.closed) return undefined;
      if (!values) return source.subscribe(subscriber);
      for (let i = 0; i < values?.length; i++) send(subscriber, values[i]);
      if (completed) return subscriber.complete();
      subscribers.add(subscriber);
      // Judged a microtask later, since firstValueFrom leaves between the last value and completion.
      subscriber.add(() => subscribers.delete(subscriber) && void Promise.resolve().then(abandonIfAlone));
      if (upstream) return undefined;
      clearTimeout(unsubscribed);
      run.startTimeout(fail);
      // The extra layer yields the subscription before a synchronous source begins to emit.
      new Base((inner) => source.subscribe((upstream = inner))).subscribe(recorder);
      return undefined;
    });
    return withInputsOf(source, shared);
  };
}

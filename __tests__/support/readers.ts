// Give Observable and batch members the shape of an async method, so that one test can cover all three.
import { lastValueFrom, toArray } from 'rxjs';

/** Subscribes, and resolves to all the values. */
export const all = (observable) => lastValueFrom(observable.pipe(toArray()));

export const lastValueOf =
  (cached) =>
  (...args) =>
    lastValueFrom(cached(...args));

export const oneRowOf = (findMany) => async () => (await findMany([1]))[0];

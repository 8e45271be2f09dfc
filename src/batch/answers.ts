import type { Recipient } from '../kernel/steps';
import { onAbort } from '../keys/signals';
import { NativePromise } from '../support/async';
import { ignore } from '../support/values';
import type { Wave } from './wave';

/** One id's place among the answers of its call. */
export class Place implements Recipient {
  constructor(
    readonly caller: Answers,
    private readonly index: number,
  ) {}

  succeed(value: unknown): void {
    this.caller.values[this.index] = value;
    this.caller.countDown();
  }

  fail(error: unknown): void {
    this.caller.fail(error);
  }
}

/** Collects what the kernel gives for each id of one call. It is `Promise.all`, without a promise for each id. */
export class Answers {
  /** One more than are missing, until the last id has been asked for. */
  private missing = this.values.length + 1;
  private stopLoading: (() => void) | undefined;

  /** `values` begin as the ids, each of which gives way to its answer. */
  constructor(
    private readonly wave: Wave,
    readonly values: unknown[],
    private readonly signals: AbortSignal[] | undefined,
    private readonly resolve: (values: unknown[]) => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  /** What an id's call returned: a value for a hit, a promise for a join, and its recipient if it started a run. */
  take(place: Place, result: unknown): void {
    if (result === place) this.stopLoading ??= this.wave.startLoading();
    else if (result instanceof NativePromise) result.then(place.succeed.bind(place), place.fail.bind(place));
    else place.succeed(result);
  }

  /** To be called once for each answer, and once after the last id. */
  countDown(): void {
    if (--this.missing > 0) return;
    this.finishLoading();
    // No run is left to hear the signals while the call waits for the others of its turn.
    const stopListening = this.signals && onAbort(this.signals, this.reject);
    this.wave.hold(() => {
      stopListening?.();
      this.resolve(this.values);
    });
  }

  fail(error: unknown): void {
    this.finishLoading();
    this.reject(error);
  }

  private finishLoading(): void {
    this.stopLoading?.();
    this.stopLoading = ignore;
  }
}

// Shares a run whose result is a promise.
import type { Entry } from '../cache/entry';
import { currentFrame } from '../context/context';
import type { Call, Recipient } from '../member/address';
import { copyFor, noteSharedStream, readOnceIn } from '../member/copies';
import { withoutContext } from '../support/async-hooks';
import { NativePromise, thenInContext } from '../support/promise';
import { onAbort } from './abort';
import type { Attempts } from './attempts';
import type { Again, Audience } from './audience';
import { Ticket } from './ticket';
import { TimedAudience } from './timed-audience';

/** The promise that all hits on an entry return. It is always a new one, since its context is erased. */
export function promiseOf(value: unknown): Promise<unknown> {
  return withoutContext(new NativePromise((resolve) => resolve(value)));
}

/** What a joiner's promise resolves to when it must call again. Nothing else can be these objects. */
const CALL_AGAIN = {};
const RUN_ALONE = {};

const mustCallAgain = (value: unknown): boolean => value === CALL_AGAIN || value === RUN_ALONE;

class Caller extends Ticket {
  recipient!: Recipient;
  stopListening: (() => void) | undefined = undefined;
  isWaiting = true;
}

function promiseFor(caller: Caller): Promise<unknown> {
  return new NativePromise((succeed, fail) => (caller.recipient = { succeed, fail }));
}

/**
 * Each caller gets a promise of its own: with a shared one, any caller's `catch` would hide the others'
 * unhandled rejections. They are settled after the cache is updated, so a retry from a `catch` starts afresh.
 */
export class PromiseAudience extends TimedAudience implements Audience {
  /** Set if another run for the same key was started, because one of the two seemed stuck. */
  attempts: Attempts | undefined = undefined;
  private callers: Caller[] = [];
  private waiting = 0;
  private alike: { outcome: Promise<unknown>; receive(value: unknown): unknown } | undefined = undefined;

  join(call: Call, again?: Again): unknown {
    const caller = new Caller(this.run, again !== undefined);
    const promise = again || !call.recipient ? promiseFor(caller) : undefined;
    if (!promise) caller.recipient = call.recipient!;
    this.callers.push(caller);
    this.waiting++;
    if (call.signals) caller.stopListening = onAbort(call.signals, (reason) => this.abort(caller, reason));
    if (!again) return promise ?? call.recipient;
    caller.watchForCycle(() => this.dismiss(caller) && caller.recipient.succeed(RUN_ALONE));
    // A new call needs the context of this caller: its tenant, its request, its run.
    return thenInContext(promise!, (value) =>
      mustCallAgain(value) ? again(call, value === RUN_ALONE) : value,
    );
  }

  /** Callers who are inside no run have nothing to take on, so they can all wait as one. */
  joinAlike(again: Again): Promise<unknown> | undefined {
    if (currentFrame()) return undefined;
    if (!this.alike) {
      const { run } = this;
      const caller = new Caller(run, true);
      const receive = (value: unknown): unknown =>
        mustCallAgain(value)
          ? again(run.call, value === RUN_ALONE)
          : copyFor(run.call, value, run.readOnce());
      this.alike = { outcome: promiseFor(caller), receive };
      this.callers.push(caller);
      this.waiting++;
    }
    return thenInContext(this.alike.outcome, this.alike.receive);
  }

  resultOf(value: unknown): unknown {
    // Whoever has a recipient takes values, and needs no promise on a hit either.
    return this.run.call.recipient ? value : promiseOf(value);
  }

  succeeded(value: unknown): void {
    const { run } = this;
    const once = run.readOnce();
    let served = 0;
    for (const caller of this.callers) {
      if (!this.release(caller)) continue;
      if (once === 'stream' && served++) noteSharedStream(run.call.member);
      // A Response that is not kept goes to its last caller itself, since an unread one would buffer the whole body.
      const takesOriginal = this.waiting === 0 && !run.call.member.memoizes;
      caller.recipient.succeed(copyFor(run.call, value, takesOriginal ? undefined : once));
    }
    this.attempts?.succeeded(run, value);
  }

  failed(error: unknown, standIn: Entry | undefined): void {
    if (standIn) this.sendAway(standIn);
    for (const caller of this.callers) if (this.release(caller)) caller.recipient.fail(error);
  }

  countForStandIn(): number {
    return this.callers.filter((caller) => caller.isWaiting && this.takesStandIn(caller)).length;
  }

  postponesFailure(error: unknown): boolean {
    return this.attempts?.failed(this.run, error) ?? false;
  }

  override close(): void {
    super.close();
    this.attempts?.ended(this.run);
  }

  protected sendAway(standIn: Entry): void {
    const { call } = this.run;
    const once = readOnceIn(call.member, standIn.value);
    for (const caller of this.callers)
      if (this.takesStandIn(caller) && this.release(caller, standIn))
        caller.recipient.succeed(copyFor(call, standIn.value, once));
    this.forgetDismissed();
  }

  /** The caller of `refresh` asked for this very run's outcome. */
  private takesStandIn(caller: Caller): boolean {
    return caller.isJoiner || this.run.purpose !== 'refresh';
  }

  /** A run that never settles must not keep all the callers who have stopped waiting for it. */
  private forgetDismissed(): void {
    if (this.callers.length > 2 * this.waiting) this.callers = this.callers.filter((each) => each.isWaiting);
  }

  /** Returns whether the caller is to get the outcome. */
  private release(caller: Caller, standIn?: Entry): boolean {
    if (!this.dismiss(caller)) return false;
    const verdict = caller.verdict(standIn);
    if (verdict === 'take') caller.passOn(standIn);
    else caller.recipient.succeed(verdict === 'alone' ? RUN_ALONE : CALL_AGAIN);
    return verdict === 'take';
  }

  /** Returns whether the caller was still waiting. */
  private dismiss(caller: Caller): boolean {
    if (!caller.isWaiting) return false;
    caller.isWaiting = false;
    caller.stopListening?.();
    caller.stopWaiting();
    this.waiting--;
    return true;
  }

  private abort(caller: Caller, reason: unknown): void {
    if (!this.dismiss(caller)) return;
    caller.passOn();
    caller.recipient.fail(reason);
    this.forgetDismissed();
    if (this.waiting === 0 && !this.isUnattended()) this.run.abandon(reason);
  }
}

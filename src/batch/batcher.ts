import { answer } from '../call/look-up';
import type { Key } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import { signalsIn } from '../keys/signals';
import { addressOf, type Call, cacheFor, ownerOf, type Recipient, uncachedCall } from '../member/address';
import type { Run } from '../run/run';
import { secondTierOf } from '../run/second-tier';
import { captureContext } from '../support/async-hooks';
import { typeOf } from '../support/errors';
import { NativePromise } from '../support/promise';
import { settings } from '../support/settings';
import { LONGEST_DELAY_MS } from '../support/timer';
import { Answers } from './answers';
import { type BatchDefinition, keyOfId } from './chunk';
import { Gathering } from './gathering';
import { groupOf } from './groups';
import { batchError } from './results';
import { afterTurn } from './turn';
import { Wave } from './wave';

/**
 * Sits on both ends of the pipeline. `call` splits a list into one ordinary call for each id, so expiry, tags
 * and leases know nothing of batches. `need` gathers the ids that found no value, in place of calling the method.
 */
export class Batcher {
  private readonly gatherings = new KeyMap<Gathering>();
  private readonly waves = new KeyMap<Wave>();
  /** Numbers the groups of calls that may merge with no other. */
  private loners = 0;
  /** The group of the call that is being split, which all its ids share. */
  private current: { readonly key: Key; gathering: Gathering | undefined } | undefined;

  constructor(private readonly definition: BatchDefinition) {}

  call(self: unknown, args: unknown[]): Promise<unknown[]> {
    const { member, by } = this.definition;
    const [list, ...rest] = args;
    if (!Array.isArray(list)) {
      const problem = `expected an array of ids as the first argument, got ${typeOf(list)}. For one id, pass [id].`;
      return NativePromise.reject(batchError(member.meter.name, problem));
    }
    const ids = by ? this.distinct(self, list, rest) : list;
    const wave = this.waveFor(self, args);
    return new NativePromise((resolve, reject) => {
      const signals = signalsIn(rest);
      const answers = new Answers(wave, signals, (values) => resolve(by ? values.flat() : values), reject);
      const outer = this.current;
      this.current = { key: wave.key, gathering: undefined };
      for (const id of ids) {
        const call = addressOf(member, self, [id, ...rest]);
        call.recipient = answers.next();
        answers.take(answer(settings.enabled ? call : uncachedCall(call)));
      }
      this.current = outer;
      answers.close();
    });
  }

  /** Behind a store an id comes later than its call, and has to find its group for itself. */
  need(run: Run, args: unknown[], recipient: Recipient): void {
    const { current } = this;
    const gathering =
      current?.gathering ?? this.gatheringFor(current?.key ?? groupOf(run.call, args) ?? ++this.loners, run);
    if (current) current.gathering = gathering;
    gathering.add(run, args, recipient);
  }

  private gatheringFor(key: Key, run: Run): Gathering {
    const known = this.gatherings.get(key);
    if (known) return known;
    const gathering = new Gathering(key, this.definition, run);
    this.gatherings.insert(gathering);
    const inFirstCallersContext = captureContext();
    this.whenGathered(() => this.afterStore(() => inFirstCallersContext(() => this.dispatch(gathering))));
    return gathering;
  }

  private dispatch(gathering: Gathering): void {
    this.gatherings.remove(gathering);
    gathering.dispatch();
  }

  private whenGathered(action: () => void): void {
    const { wait } = this.definition;
    if (wait) setTimeout(action, Math.min(wait, LONGEST_DELAY_MS));
    else afterTurn(action);
  }

  /** Shards answer one after another, and the ids that each of them lacks belong in one batch. */
  private afterStore(action: () => void): void {
    const answered = secondTierOf(this.definition.member)?.answered();
    if (answered) void answered.then(() => afterTurn(action));
    else action();
  }

  private waveFor(self: unknown, args: unknown[]): Wave {
    const key =
      groupOf({ member: this.definition.member, self, shelf: this.shelfOf(self) }, args) ?? ++this.loners;
    const known = this.waves.get(key);
    if (known) return known;
    const wave = new Wave(key);
    this.waves.insert(wave);
    afterTurn(() => {
      this.waves.remove(wave);
      wave.close();
    });
    return wave;
  }

  private shelfOf(self: unknown): Call['shelf'] {
    const { member } = this.definition;
    const owner = ownerOf(member, self);
    try {
      return owner && cacheFor(member, owner, self);
    } catch {
      // The calls for its ids have reported this.
      return undefined;
    }
  }

  /** With `by` a caller gets the rows of each id once. */
  private distinct(self: unknown, list: unknown[], rest: unknown[]): unknown[] {
    const seen = new KeyMap<{ key: Key }>();
    return list.filter((id) => {
      try {
        const key = keyOfId(this.definition.member, self, id, rest);
        return !seen.get(key) && (seen.insert({ key }), true);
      } catch {
        return true;
      }
    });
  }
}

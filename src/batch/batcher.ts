import { currentBypass, currentFrame } from '../context/context';
import { waitsFor } from '../context/cycles';
import { stack } from '../context/stack';
import { locate, start } from '../kernel/kernel';
import { Call, type Deliver, type Loader, type Run } from '../kernel/steps';
import { identityOf, isToken, type Key, tokensOf } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import { signalsIn } from '../keys/signals';
import { keyOf, serializeKey } from '../keys/tokenize';
import { CALLS_BEFORE_REPORT, reportNeverHits } from '../layers/never-hits';
import { currentPartition } from '../layers/partition';
import type { Layer } from '../member/definition';
import { secondTierOf } from '../member/second-tier';
import type { Meter } from '../observe/meter';
import type { Storage } from '../storage/entry';
import { captureContext, NativePromise } from '../support/async';
import { typeOf } from '../support/errors';
import { LONGEST_DELAY_MS } from '../support/time';
import { isObject } from '../support/values';
import { Answers, Place } from './answers';
import { type BatchDefinition, keyOfId } from './chunk';
import { Gathering } from './gathering';
import { afterTurn, Wave } from './wave';

const LOADS_ITSELF =
  'the method asked for ids of the batch that it was loading, so they were loaded a second time. Take those from ' +
  'its own rows, and ask only for the others.';

const CONTEXTS_BEFORE_REPORT = 10;
const CHANGING_CONTEXT =
  'the arguments after the list keep changing, as a context that is new for each request does, and they are part of ' +
  'the key of each id. Pick what matters with `key`, as in `key: (id) => id`.';

/** In place of calling the method, a run leaves its id to `gatherer`. */
export function batchLayer(gatherer: Loader): Layer {
  const contexts = new Set<string>();
  /** The ids of a batch are expected to differ, but its further arguments are not. */
  function checkContext(meter: Meter, rest: unknown[]): void {
    if (contexts.size < CONTEXTS_BEFORE_REPORT)
      void (rest.some(isObject) && contexts.add(serializeKey(rest)));
    else if (meter.misses + 1 >= CALLS_BEFORE_REPORT) reportNeverHits(meter, CHANGING_CONTEXT);
  }
  return (next, { meter, options }) => ({
    begin: () => gatherer,
    miss(call, run) {
      if (!run && call.args.length > 1 && !options.key && meter.hits + meter.staleHits === 0)
        checkContext(meter, call.args.slice(1));
      // A method that asks for ids of the very batch that it is loading would wait for itself, so they are loaded anew.
      const batch = call.purpose === 'call' ? run?.frame.delegate : undefined;
      const here = batch && currentFrame();
      // A batch can be waiting for another frame only if it has called a member, or is calling one now.
      const mayWait = here && (batch === here || batch.learnsLater || stack.top);
      if (!mayWait || !waitsFor(batch, here)) return next.miss(call, run);
      meter.reportOnce('MEMOKIT_CYCLE', LOADS_ITSELF);
      return start(call.uncache());
    },
  });
}

/**
 * Calls may be merged if they have the same cache, further arguments, partition and transaction. A batch runs in
 * its first caller's context, so that holds for a member with `partition: false` too. A call that has no cache
 * to share, or whose key cannot be made, is a group of its own.
 */
function groupOf(call: Pick<Call, 'member' | 'self' | 'storage' | 'args'>): Key {
  const bypass = currentBypass();
  const place = call.storage ?? (bypass && call.member.ownerOf(call.self)) ?? {};
  try {
    const rest = call.args.length > 1 ? tokensOf(keyOf(call.args.slice(1), false)) : [];
    return [identityOf(place), bypass && identityOf(bypass), currentPartition(false), ...rest];
  } catch {
    return identityOf({});
  }
}

/** As `flat`, which takes many times as long. An array that grew has spare room, and callers may cache this one. */
function rowsIn(values: unknown[]): unknown[] {
  const rows = [];
  for (const value of values) for (const row of Array.isArray(value) ? value : [value]) rows.push(row);
  return rows.slice();
}

/**
 * Sits on both ends of the kernel. `call` splits a list into one ordinary call for each id, so expiry, tags
 * and leases know nothing of batches. `need` gathers the ids that found no value.
 */
export class Batcher {
  private readonly gatherings = new KeyMap<Gathering>();
  private readonly waves = new KeyMap<Wave>();
  /** The group of the call that is being split, which all its ids share. */
  private current: { readonly key: Key; gathering: Gathering | undefined } | undefined;

  constructor(private readonly definition: BatchDefinition) {}

  call(self: unknown, args: unknown[]): Promise<unknown[]> {
    const { member, by } = this.definition;
    const [list, ...rest] = args;
    if (!Array.isArray(list)) {
      const problem = `expected an array of ids as the first argument, got ${typeOf(list)}. For one id, pass [id].`;
      return NativePromise.reject(member.meter.error('MEMOKIT_BATCH', problem));
    }
    const ids = by && list.length > 1 ? this.distinct(self, list, rest) : [...list];
    const storage = this.storageOf(self);
    const wave = this.waveFor(groupOf({ member, self, storage, args }));
    return new NativePromise((resolve, reject) => {
      const done = (values: unknown[]): void => resolve(by ? rowsIn(values) : values);
      const answers = new Answers(wave, ids, signalsIn(rest), done, reject);
      const outer = this.current;
      this.current = { key: wave.key, gathering: undefined };
      const steps = member.stepsHere();
      for (let i = 0; i < ids.length; i++) {
        const id = ids[i];
        const call = locate(new Call(member, self, rest.length ? [id, ...rest] : [id], steps), storage);
        answers.take((call.recipient = new Place(answers, i)), steps.answer(call));
      }
      this.current = outer;
      answers.countDown();
    });
  }

  /** Behind a store an id comes later than its call, and has to find its group for itself. */
  need(run: Run, deliver: Deliver): void {
    const { current } = this;
    const gathering = current?.gathering ?? this.gatheringFor(current?.key ?? groupOf(run.call), run);
    if (current) current.gathering = gathering;
    gathering.add(run, deliver);
  }

  private gatheringFor(key: Key, run: Run): Gathering {
    const known = this.gatherings.get(key);
    if (known) return known;
    const gathering = new Gathering(key, this.definition, run);
    this.gatherings.insert(gathering);
    const inFirstContext = captureContext();
    const dispatch = (): void => {
      this.gatherings.remove(gathering);
      inFirstContext(() => gathering.dispatch());
    };
    const { wait } = this.definition;
    // Uncached calls, as in a transaction that holds locks, ask no store and have no reason to wait for one.
    const goOn = run.call.storage ? (): void => this.afterStore(dispatch) : dispatch;
    if (wait) setTimeout(goOn, Math.min(wait, LONGEST_DELAY_MS));
    else afterTurn(goOn);
    return gathering;
  }

  /**
   * Shards answer one after another, and the ids that each of them lacks belong in one batch. With one shard
   * the wait still pays, since it merges the misses of requests that came close together.
   */
  private afterStore(action: () => void): void {
    const answered = secondTierOf(this.definition.member)?.answered();
    if (answered) void answered.then(() => afterTurn(action));
    else action();
  }

  private waveFor(key: Key): Wave {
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

  private storageOf(self: unknown): Storage | undefined {
    const { member } = this.definition;
    const owner = member.ownerOf(self);
    try {
      return owner && member.steps.storage(owner, self);
    } catch {
      // The calls for its ids have reported this.
      return undefined;
    }
  }

  /** With `by` a caller gets the rows of each id once. */
  private distinct(self: unknown, list: unknown[], rest: unknown[]): unknown[] {
    if (!this.definition.member.options.key && list.every(isToken)) return [...new Set(list)];
    const seen = new KeyMap<{ key: Key }>();
    return list.filter((id) => {
      try {
        const key = keyOfId(this.definition.member, self, id, rest);
        if (seen.get(key)) return false;
        seen.insert({ key });
      } catch {
        // Its own call reports why it has no key.
      }
      return true;
    });
  }
}

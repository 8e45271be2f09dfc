import { hasMoved } from '../kernel/run';
import type { Deliver, Run } from '../kernel/steps';
import type { Key } from '../keys/key';
import { KeyMap } from '../keys/key-map';
import { type Failure, type JointFailure, lastFailure, repeatFailure } from '../layers/failures';
import { preserveArguments } from '../layers/key';
import { isObject } from '../support/values';
import { type BatchDefinition, Chunk, type FirstNeed, keyOfId, type Need } from './chunk';

/** The ids that are gathered for one call of the method, or for several if they pass `maxBatch`. */
export class Gathering {
  private readonly needs: Need[] = [];

  /** It is dispatched in the context of the call that started `first`. */
  constructor(
    readonly key: Key,
    private readonly definition: BatchDefinition,
    private readonly first: Run,
  ) {}

  add(run: Run, deliver: Deliver): void {
    const { args } = run.call;
    const mayChange = args.length === 1 ? isObject(args[0]) : args.some(isObject);
    const fittingArguments = mayChange ? preserveArguments(run.call) : undefined;
    this.needs[this.needs.length] = { run, args, deliver, index: 0, fittingArguments };
  }

  dispatch(): void {
    const { member, by, maxBatch } = this.definition;
    const waiting: Need[] = [];
    let needsKeys = by !== undefined;
    for (const need of this.needs) {
      const { run } = need;
      // The method must not run under another partition than the one that the id was asked for in.
      if (!run.hasEnded && hasMoved(run)) need.deliver(run, run.moved, true);
      if (run.hasEnded || run.moved) continue;
      waiting[waiting.length] = need;
      // An id is needed twice only if a run has no slot, as when it was invalidated while it was being gathered.
      needsKeys ||= !run.hasSlot();
    }
    const needs = member.options.retryAfter ? withoutRepeatedFailures(waiting) : waiting;
    const rest = settleArguments(needs);
    const firstNeedOf = new KeyMap<FirstNeed>();
    const chunks: Chunk[] = [];
    let last: Chunk | undefined;
    for (const need of needs) {
      let key: Key;
      try {
        if (needsKeys) key = keyOfId(member, this.first.call.self, need.args[0], rest);
      } catch (error) {
        need.deliver(need.run, error, true);
        continue;
      }
      const earlier = needsKeys ? firstNeedOf.get(key) : undefined;
      if (!earlier && (!last || last.ids.length === maxBatch))
        chunks.push((last = new Chunk(this.definition, this.first, rest, firstNeedOf)));
      const chunk = earlier?.chunk ?? last!;
      chunk.add(need, earlier?.index);
      if (needsKeys && !earlier) firstNeedOf.insert({ key, chunk, index: need.index });
    }
    for (const chunk of chunks) chunk.load();
  }
}

/**
 * One bad id can fail a whole batch, so `retryAfter` holds that failure against none of its ids alone.
 * Only when they all come together again do they get the same error at once.
 */
function withoutRepeatedFailures(needs: Need[]): Need[] {
  const failures = needs.map(({ run }) => lastFailure(run.call));
  const joints = failures.map((entry) => (entry?.result as Failure | undefined)?.joint);
  const counts = new Map<JointFailure | undefined, number>();
  for (const joint of joints) counts.set(joint, (counts.get(joint) ?? 0) + 1);
  return needs.filter(({ run, deliver }, i) => {
    const joint = joints[i];
    const isRepeat = joint && counts.get(joint)! >= joint.ids;
    if (isRepeat) repeatFailure(run, failures[i]!, deliver);
    return !isRepeat;
  });
}

/** Undoes what callers have done to their arguments since they called, and returns the further arguments of all. */
function settleArguments(needs: Need[]): unknown[] {
  let model: Need | undefined;
  for (const need of needs) {
    const args = need.fittingArguments ? need.fittingArguments() : need.args;
    // Its result would belong under another key, so it is not kept.
    if (!args) need.run.frame.addTags(undefined);
    else model ??= need;
    need.args = args ?? need.args;
  }
  return (model ?? needs[0])?.args.slice(1) ?? [];
}

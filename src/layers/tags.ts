// `tags` and `resultTags`: what a member's entries are invalidated by.
import { clock } from '../dependencies/clock';
import type { Call, Steps } from '../kernel/steps';
import type { Definition, Layer } from '../member/definition';
import { badReturn } from '../support/errors';
import { isFunction, isStrings } from '../support/values';
import { checkText } from '../values/slips';

const NO_TAGS: readonly string[] = [];

/** A list of tags. It is undefined, and that was reported, if a callback failed. */
type Tags = readonly string[] | undefined;

function read(member: Definition, option: 'tags' | 'resultTags', self: unknown, args: unknown[]): Tags {
  const { options, meter } = member;
  const given = options[option] ?? NO_TAGS;
  try {
    const tags = isFunction(given) ? given.apply(self, args) : given;
    if (!isStrings(tags)) throw badReturn(option, 'an array of strings', tags);
    checkText(meter, 'a tag', tags, args);
    return tags === given ? tags : tags.slice();
  } catch (error) {
    return void meter.reportThrown(`\`${option}\``, error);
  }
}

export const tagsOfCall = (member: Definition, call: Call): Tags =>
  read(member, 'tags', call.self, call.args);

export const tagsOfResult = (member: Definition, { self, args }: Call, value: unknown): Tags =>
  member.options.resultTags ? read(member, 'resultTags', self, [value, ...args]) : NO_TAGS;

export const hasTags = ({ options }: Definition): boolean =>
  options.tags !== undefined || options.resultTags !== undefined;

export const tagged: Layer = (next, member) => {
  const { options } = member;
  // A @Dedupe on the same method as a tagged @Memoize is part of it, and gives it no run from before an invalidation.
  const miss: Steps['miss'] = (call, run) =>
    next.miss(
      call,
      run && run.since >= clock.invalidatedAt && !clock.isInDoubt?.(run.since) ? run : undefined,
    );
  if (!member.memoizes) return member.stackedWith.some(hasTags) && { miss };
  if (!hasTags(member)) return undefined;
  return {
    begin(run) {
      const tags = tagsOfCall(member, run.call);
      run.frame.addTags(tags, tags === options.tags);
      if (!tags) run.giveUpSlot();
      if (options.resultTags) run.frame.learnsLater = true;
      return next.begin(run);
    },
    learn(run, value) {
      const isSuccess = next.learn(run, value);
      if (isSuccess) run.frame.addTags(tagsOfResult(member, run.call, value));
      return isSuccess;
    },
  };
};

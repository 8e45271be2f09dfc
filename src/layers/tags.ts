// `tags` and `resultTags`: what a member's entries are invalidated by.
import { clock } from '../dependencies/clock';
import type { Call } from '../kernel/steps';
import type { Definition, Layer } from '../member/definition';
import { badReturn } from '../support/errors';
import { isFunction, isStrings } from '../support/values';
import { checkText } from '../values/slips';

const NO_TAGS: readonly string[] = [];

/** Undefined, and reported, if the callback failed. */
function read(
  { options, meter }: Definition,
  option: 'tags' | 'resultTags',
  self: unknown,
  args: unknown[],
): readonly string[] | undefined {
  const given = options[option] ?? NO_TAGS;
  try {
    const tags = isFunction(given) ? given.apply(self, args) : given;
    if (!isStrings(tags)) throw badReturn(option, 'an array of strings', tags);
    checkText(meter, 'a tag', tags, args);
    return tags === given ? tags : tags.slice();
  } catch (error) {
    meter.reportThrown(`\`${option}\``, error);
    return undefined;
  }
}

export function tagsOfCall(member: Definition, { self, args }: Call): readonly string[] | undefined {
  return read(member, 'tags', self, args);
}

export function tagsOfResult(
  member: Definition,
  { self, args }: Call,
  value: unknown,
): readonly string[] | undefined {
  return member.options.resultTags ? read(member, 'resultTags', self, [value, ...args]) : NO_TAGS;
}

export function hasTags({ options }: Definition): boolean {
  return options.tags !== undefined || options.resultTags !== undefined;
}

export const tagged: Layer = (next, member) => {
  const { options } = member;
  // A @Dedupe on the same method as a tagged @Memoize is part of it, and gives it no run from before an invalidation.
  if (!member.memoizes && member.stackedWith.some(hasTags))
    return {
      miss: (call, run) => next.miss(call, run && run.since >= clock.invalidatedAt ? run : undefined),
    };
  return (
    hasTags(member) && {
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
    }
  );
};

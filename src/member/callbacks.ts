// Calls the functions among a member's options. Their failures are reported, and never reach the caller.
import { toMilliseconds } from '../support/duration';
import { badReturn, isTimeout } from '../support/errors';
import { isFunction, isStrings } from '../support/values';
import type { Call } from './address';
import { checkText } from './key-callbacks';
import type { Member } from './member';

const NO_TAGS: readonly string[] = [];

function checkedTags(option: string, returned: unknown): string[] {
  if (isStrings(returned)) return returned.slice();
  throw badReturn(option, 'an array of strings', returned);
}

function readTags(call: Call, option: 'tags' | 'resultTags', args: unknown[]): readonly string[] | undefined {
  const given = call.member.options[option];
  if (!given) return NO_TAGS;
  try {
    const tags = isFunction(given) ? checkedTags(option, given.apply(call.self, args)) : given;
    checkText(call.member.meter, 'a tag', tags, args);
    return tags;
  } catch (error) {
    call.member.meter.reportThrown(`\`${option}\``, error);
    return undefined;
  }
}

/** Undefined if the callback failed. */
export function tagsOfCall(call: Call): readonly string[] | undefined {
  return readTags(call, 'tags', call.args);
}

/** Undefined if the callback failed. */
export function tagsOfResult(call: Call, value: unknown): readonly string[] | undefined {
  return call.member.options.resultTags ? readTags(call, 'resultTags', [value, ...call.args]) : NO_TAGS;
}

/** 0, which keeps nothing, if the callback failed. */
export function ttlOf({ member, self, args }: Call, value: unknown): number {
  const { ttl } = member.options;
  if (typeof ttl === 'number') return ttl;
  try {
    const duration = ttl.call(self, value, ...args);
    const ms = toMilliseconds(duration);
    if (Number.isNaN(ms)) throw badReturn('ttl', "a duration such as 500 or '30s'", duration);
    return ms;
  } catch (error) {
    member.meter.reportThrown('`ttl`', error);
    return 0;
  }
}

/** Whether a stale value may hide the failure. memokit's own timeout always is transient. */
export function isTransient({ options, meter }: Member, error: unknown): boolean {
  try {
    return !options.isTransient || isTimeout(error) || !!options.isTransient(error);
  } catch (thrown) {
    meter.reportThrown('`isTransient`', thrown);
    return false;
  }
}

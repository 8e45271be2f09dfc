// `@Invalidate`, for methods that write.
import { Write, type WriteOptions } from '../control/write';
import { labelOf } from '../member/registry';
import { Meter } from '../observe/meter';
import { withEnding } from '../support/ending';
import { invalidOption, invalidTarget } from '../support/errors';
import { disguise } from '../support/functions';
import { callback, readOptions, type Rule, tagList } from '../support/rules';
import { type Decoration, decoratorFrom, type MemberSite } from './dialects';
import type { DecoratorType, InvalidateDecorator } from './types';

const isName = (name: unknown): boolean => typeof name === 'string' || typeof name === 'symbol';
const areNames = (value: unknown): boolean => Array.isArray(value) && value.every(isName);

const RULES: Record<string, Rule> = {
  tags: tagList,
  resultTags: callback,
  members: [areNames, "an array of member names, such as ['find']"],
};

const ON_GETTER = '@Invalidate expected a method, got a getter. Move it to the method that writes.';
const NO_TARGET = '@Invalidate got nothing to invalidate. Give it `tags`, `resultTags` or `members`.';

function invalidating({ method, property, isGetter, label }: MemberSite, given: unknown = {}): Decoration {
  if (isGetter) throw invalidTarget(label, ON_GETTER);
  const options: WriteOptions = readOptions(label, given, RULES);
  if (Object.keys(options).length === 0) throw invalidOption(label, NO_TARGET);
  const meter = new Meter(label);
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const write = new Write(options, meter, this, args);
    return withEnding(() => method.apply(this, args), write.begin.bind(write));
  };
  return { wrapper: disguise(wrapper, method), place: (home) => (meter.name = labelOf(home, property)) };
}

/**
 * Invalidates once the method has settled, also if it failed, and before its caller goes on. Until then, the
 * calls inside it do not use what it is going to invalidate.
 */
export const Invalidate: DecoratorType<'Invalidate', InvalidateDecorator> = ((...args: unknown[]): unknown =>
  decoratorFrom('@Invalidate', args, invalidating)) as never;

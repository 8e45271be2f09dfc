// `@Invalidate`, for methods that write.
import { Write, type WriteOptions } from '../control/write';
import { labelOf } from '../member/registry';
import { Meter } from '../observe/meter';
import { withEnding } from '../support/ending';
import { invalidOption, invalidTarget } from '../support/errors';
import { disguise } from '../support/functions';
import { callback, checkOptions, type Rule, tagList } from '../support/rules';
import type { Method } from '../support/values';
import { type Decorate, decoratorFrom } from './dialects';
import type { DecoratorType, InvalidateDecorator } from './types';

const RULES: Record<string, Rule> = {
  tags: tagList,
  resultTags: callback,
  members: [
    (value) =>
      Array.isArray(value) && value.every((name) => typeof name === 'string' || typeof name === 'symbol'),
    "an array of member names, such as ['find']",
  ],
};

function invalidating(method: Method, options: WriteOptions, meter: Meter): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    const write = new Write(options, meter, this, args);
    return withEnding(
      () => method.apply(this, args),
      () => write.begin(),
    );
  };
}

function withOptions(options: unknown = {}): Decorate {
  return ({ method, property, isGetter, label }) => {
    if (isGetter) {
      throw invalidTarget(
        label,
        '@Invalidate expected a method, got a getter. Move it to the method that writes.',
      );
    }
    checkOptions(label, options, RULES);
    if (!Object.values(options).some(Boolean)) {
      throw invalidOption(
        label,
        '@Invalidate got nothing to invalidate. Give it `tags`, `resultTags` or `members`.',
      );
    }
    const meter = new Meter(label);
    return {
      wrapper: disguise(invalidating(method, { ...options }, meter), method),
      place(home) {
        meter.name = labelOf(home, property);
      },
    };
  };
}

/**
 * Invalidates once the method has settled, also if it failed, and before its caller goes on. Until then, the
 * calls inside it do not use what it is going to invalidate.
 */
export const Invalidate: DecoratorType<'Invalidate', InvalidateDecorator> = ((...args: unknown[]): unknown =>
  decoratorFrom('@Invalidate', args, withOptions)) as never;

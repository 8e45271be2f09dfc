// `@Memoize` and `@Dedupe`.
import { forget } from '../control/forget';
import { LAYERS } from '../layers/order';
import { Definition } from '../member/definition';
import { disguise } from '../support/disguise';
import type { Method } from '../support/values';
import { type Decorate, decoratorFrom } from './dialects';
import type { CachingDecorator, DecoratorType, DedupeOptions, MemoizeOptions } from './types';

function clearingSetter(member: Definition, setter: Method): Method {
  return disguise(function (this: unknown, value: unknown): void {
    // Before as well as after, since a setter may read the getter once it has written.
    forget(member, this, { isReplaced: true });
    try {
      setter.call(this, value);
    } finally {
      forget(member, this, { isReplaced: true });
    }
  }, setter);
}

function caching(memoizes: boolean): (options: unknown) => Decorate {
  return (options) => (site, locate) => {
    const member = new Definition(memoizes, site, LAYERS, options);
    member.locateHome = locate;
    return {
      wrapper: disguise(member.wrapper(), site.method),
      wrapSetter: (setter) => clearingSetter(member, setter),
      place: (home) => member.record(home),
    };
  };
}

/** Caches a method's or getter's results per instance. Concurrent calls share one run; failures are not kept. */
export const Memoize: DecoratorType<'Memoize', CachingDecorator<MemoizeOptions>> = ((
  ...args: unknown[]
): unknown => decoratorFrom('@Memoize', args, caching(true))) as never;

/** Shares one run among calls that overlap, and keeps nothing afterwards. */
export const Dedupe: DecoratorType<'Dedupe', CachingDecorator<DedupeOptions>> = ((
  ...args: unknown[]
): unknown => decoratorFrom('@Dedupe', args, caching(false))) as never;

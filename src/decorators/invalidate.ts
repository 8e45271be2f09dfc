import { badReturn } from '../flight/callbacks';
import { baseClassOf, type Observable, withInputsOf } from '../flight/observable';
import { resultKind } from '../flight/start';
import { Meter } from '../observe/meter';
import { membersNamed } from '../registry/cache-of';
import { labelOf } from '../registry/definitions';
import { forget } from '../registry/forget';
import { invalidateTags, propagated } from '../registry/invalidate';
import { callback, checkOptions, type Rule, tagList } from '../registry/options';
import { disguise } from '../registry/wrapper';
import { invalidOption, invalidTarget, type MemokitError } from '../support/errors';
import { isFunction, isStrings, type Method } from '../support/values';
import { type Decorate, decoratorFrom } from './dialects';
import type { InvalidateDecorator, InvalidateOptions } from './types';

const RULES: Record<string, Rule> = {
  tags: tagList,
  resultTags: callback,
  members: [
    (value) =>
      Array.isArray(value) && value.every((name) => typeof name === 'string' || typeof name === 'symbol'),
    "an array of member names, such as ['find']",
  ],
};

/** One call of a method that writes, and what it will invalidate. */
class Write {
  private readonly tags = new Set<string>();

  /** `tags` are read before the method runs, since it may change its arguments. */
  constructor(
    private readonly options: InvalidateOptions,
    private readonly meter: Meter,
    private readonly self: unknown,
    private readonly args: unknown[],
  ) {
    this.collect('tags', args);
  }

  learn(result: unknown): void {
    this.collect('resultTags', [result, ...this.args]);
  }

  invalidate(): void {
    for (const tag of this.tags) invalidateTags(tag);
    for (const name of this.options.members ?? []) {
      try {
        for (const member of membersNamed('`members`', this.self, name)) forget(member, this.self);
      } catch (error) {
        this.meter.reportThrown('`members`', error);
      }
    }
  }

  async after(thenable: unknown): Promise<unknown> {
    try {
      const result = await thenable;
      this.learn(result);
      return result;
    } finally {
      this.invalidate();
      await propagated().catch((error: MemokitError) =>
        this.meter.report(error.code, error.message, error.cause),
      );
    }
  }

  /** Each subscription writes, and so invalidates: before its subscriber hears of the end, or when it leaves. */
  afterEach(source: Observable): Observable {
    const Base = baseClassOf(source);
    const observed = new Base((subscriber) => {
      let ended = false;
      const end = (): void => {
        if (!ended) this.invalidate();
        ended = true;
      };
      subscriber.add(end);
      return source.subscribe({
        next: (value) => {
          this.learn(value);
          subscriber.next(value);
        },
        error(error) {
          end();
          subscriber.error(error);
        },
        complete() {
          end();
          subscriber.complete();
        },
      });
    });
    return withInputsOf(source, observed);
  }

  private collect(option: 'tags' | 'resultTags', args: unknown[]): void {
    const given = this.options[option] ?? [];
    try {
      const tags: unknown = isFunction(given) ? given.apply(this.self, args) : given;
      // One bad tag must not save the others from being invalidated.
      for (const tag of [tags].flat()) if (typeof tag === 'string') this.tags.add(tag);
      if (!isStrings(tags)) throw badReturn(option, 'an array of strings', tags);
    } catch (error) {
      this.meter.reportThrown(`\`${option}\``, error);
    }
  }
}

function invalidating(method: Method, options: InvalidateOptions, meter: Meter): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    const write = new Write(options, meter, this, args);
    let result: unknown;
    try {
      result = method.apply(this, args);
    } catch (error) {
      write.invalidate();
      throw error;
    }
    const kind = resultKind(result);
    if (kind === 'promise') return write.after(result);
    if (kind === 'observable') return write.afterEach(result as Observable);
    write.learn(result);
    write.invalidate();
    return result;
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

/** Invalidates once the method has settled, also if it failed, and before its caller goes on. */
export const Invalidate = ((...args: unknown[]): unknown =>
  decoratorFrom('@Invalidate', args, withOptions)) as InvalidateDecorator;

// One call of a method that has `@Invalidate`: what it is going to invalidate, and the doing of that.
import { endBypass, insideBypass } from '../context/bypass';
import { needStorage, type WriteTarget } from '../context/context';
import { doChoresIfOutermost, stack } from '../context/stack';
import { searchFor } from '../dependencies/tag-index';
import type { TagSet } from '../dependencies/tag-set';
import { beginBypass } from '../layers/bypass';
import type { Definition } from '../member/definition';
import { membersNamed } from '../member/registry';
import type { Meter } from '../observe/meter';
import type { Ending } from '../support/ending';
import { badReturn } from '../support/errors';
import { resultKind } from '../support/result-kinds';
import { ignore, isFunction, isStrings, type Method } from '../support/values';
import { checkText } from '../values/slips';
import { forget } from './forget';
import { invalidateNowAndAtCommit, propagatedOrReported } from './invalidate';

export interface WriteOptions {
  readonly tags?: readonly string[] | Method | undefined;
  readonly resultTags?: Method | undefined;
  readonly members?: readonly (string | symbol)[] | undefined;
}

export class Write implements WriteTarget {
  /** They are read before the method runs, since it may change its arguments. */
  private readonly tags: ReadonlySet<string> = new Set(this.read('tags', this.args));
  private hasTagOf: ((tags: TagSet) => boolean) | undefined;

  constructor(
    private readonly options: WriteOptions,
    private readonly meter: Meter,
    private readonly self: unknown,
    private readonly args: unknown[],
  ) {}

  /** An outdated set has let go of its tags, so it may have had any. */
  reaches(tags: TagSet): boolean {
    return !tags.isCurrent() || (this.tags.size > 0 && (this.hasTagOf ??= searchFor(this.tags))(tags));
  }

  includes(candidate: object, self: unknown): boolean {
    const other = candidate as Definition;
    return this.members(ignore).some((member) => {
      if (member.options.scope === 'cluster') return member.options.name === other.options.name;
      return member === other && [member, member.ownerOf(this.self)].includes(member.ownerOf(self));
    });
  }

  /** Until the work has ended, the calls inside it leave alone what it is going to invalidate. */
  begin(): Ending {
    const bypass = beginBypass(this);
    const tags = new Set(this.tags);
    return {
      keepsLazy: true,
      enter: (action) => holdingStorage(() => insideBypass(bypass, action)),
      succeeded: (result) => this.read('resultTags', [result, ...this.args]).forEach((tag) => tags.add(tag)),
      end: () => {
        endBypass(bypass);
        invalidateNowAndAtCommit([...tags]);
        const report = (error: unknown): void => this.meter.reportThrown('`members`', error);
        for (const member of this.members(report)) forget(member, this.self);
      },
      postpone: () => endBypass(bypass),
      linger: () => propagatedOrReported(this.meter),
    };
  }

  private members(onError: (error: unknown) => void): Definition[] {
    return (this.options.members ?? []).flatMap((name) => {
      try {
        return membersNamed<Definition>('`members`', this.self, name);
      } catch (error) {
        onError(error);
        return [];
      }
    });
  }

  private read(option: 'tags' | 'resultTags', args: unknown[]): string[] {
    const given = this.options[option] ?? [];
    let names: string[] = [];
    try {
      const tags: unknown = isFunction(given) ? given.apply(this.self, args) : given;
      // One bad tag must not save the others from being invalidated.
      names = [tags].flat().filter((tag) => typeof tag === 'string');
      if (!isStrings(tags)) throw badReturn(option, 'an array of strings', tags);
    } catch (error) {
      this.meter.reportThrown(`\`${option}\``, error);
    }
    checkText(this.meter, 'a tag', names, args);
    return names;
  }
}

/** As around the method of a run, the context's storage stays until `action` returns, and for good if its work goes on. */
function holdingStorage<Result>(action: () => Result): Result {
  stack.depth++;
  try {
    const result = action();
    if (resultKind(result) !== 'value') needStorage();
    return result;
  } finally {
    stack.depth--;
    doChoresIfOutermost();
  }
}

import { Run } from '../flight/run';
import { adopt, resultKind } from '../flight/start';
import { settings } from '../observe/meter';
import { isObject, type Method } from '../support/values';
import { call } from './call';
import type { Member } from './member';

/** In `values` the member itself stands for undefined. */
export function keepBare(member: Member, self: object, value: unknown): void {
  member.values.add(self, value === undefined ? member : value);
}

export function findBare(member: Member, self: object): { value: unknown } | undefined {
  const kept = member.values.get(self);
  return kept === undefined ? undefined : { value: kept === member ? undefined : kept };
}

function computeBare(member: Member, self: object): unknown {
  const { reading, meter } = member;
  const startedAt = meter.missed();
  let value: unknown;
  let invalidated: boolean;
  reading.push(self);
  try {
    value = member.method.call(self);
  } catch (error) {
    meter.finished(startedAt, true);
    throw error;
  } finally {
    invalidated = reading.pop() !== self;
  }
  const kind = resultKind(value);
  if (kind !== 'value') {
    const run = new Run(member, invalidated ? undefined : member.cacheFor(self), [], self, []).open();
    run.startedAt = startedAt;
    return adopt(run, value, kind);
  }
  member.kind ??= kind;
  if (!invalidated) keepBare(member, self, value);
  meter.finished(startedAt, false);
  return value;
}

/** Whether the member's results go in `values`. */
export function keepsBareValues({ isGetter, memoizes, given, kind }: Member): boolean {
  return (
    isGetter &&
    memoizes &&
    (kind ?? 'value') === 'value' &&
    Object.keys(given).every((name) => name === 'name')
  );
}

function readBare(member: Member, self: unknown): unknown {
  if (!settings.enabled || !isObject(self)) return call(member, self);
  const found = findBare(member, self);
  if (found) {
    member.meter.hits++;
    member.meter.announce('hit');
    return found.value;
  }
  member.ownerOf(self);
  return (member.kind ?? 'value') === 'value' ? computeBare(member, self) : call(member, self);
}

/** A getter without options needs no cache: an instance costs one WeakMap entry, until a result is asynchronous. */
export function bareGetter(member: Member): Method {
  const { values, meter } = member;
  return function (this: unknown): unknown {
    const value = values.current.get(this as object);
    if (value === undefined || value === member || !settings.quiet) return readBare(member, this);
    meter.hits++;
    return value;
  };
}

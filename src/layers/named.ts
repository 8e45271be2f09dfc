// What `scope: 'cluster'` checks with or without a store, so that unit tests show what production would.
// A name is one cache, so two members that compute different things under it get each other's results.
import type { Member } from '../kernel/steps';
import type { Definition, Layer } from '../member/definition';
import { classOf, labelOf, ownMembers } from '../member/registry';
import type { NamedCache } from '../storage/scopes';
import { setUpFault } from '../support/errors';
import { isGenerated, outlineOf } from '../support/functions';
import { shared } from '../support/shared';
import { checkStorable } from '../values/storable';

const signatures = shared('signatures', new WeakMap<Definition, Signature>());

/** What tells one member from another, and stays the same when its module is loaded again. */
type Signature = NonNullable<NamedCache['firstUser']>;

const OWN_NAME = 'Give each member a `name` of its own.';

function signatureOf(member: Definition): Signature {
  const known = signatures.get(member);
  if (known) return known;
  const { home = {}, property, site, options } = member;
  const hasSameName = ({ isPortable, options: { name, version } }: Definition): boolean =>
    isPortable && name === options.name && version === options.version;
  // Which is first in a class is the same in every process, so the name can be left to that one.
  const first = ownMembers<Definition>(home).find(hasSameName)?.property;
  if (property && first && first !== property) {
    const clash = `${labelOf(home, property)} has the same \`name\` as ${labelOf(home, first)}`;
    throw setUpFault('MEMOKIT_NAME_CLASH', `${clash}, so it runs uncached. ${OWN_NAME}`);
  }
  const { name = '' } = property === undefined ? site.method : classOf(home);
  const names = [isGenerated(name) ? '' : name, property && labelOf(undefined, property)];
  const signature = {
    label: names.filter(Boolean).join('.'),
    outline: outlineOf(site.method),
    hasRival: false,
  };
  signatures.set(member, signature);
  return signature;
}

/** A hot reload changes the source too, so a difference in that alone counts only once the first member is used again. */
function rivalsOf(first: Signature, current: Signature): string | undefined {
  if (first === current) return first.hasRival ? 'two different functions' : undefined;
  if (first.label === current.label) first.hasRival ||= first.outline !== current.outline;
  else if (first.label && current.label) return `${first.label} and ${current.label}`;
  return undefined;
}

export function reportUnstorable({ meter }: Member, error: unknown): void {
  const reason = error instanceof Error ? error.message.replace(/\.$/, '') : 'it threw';
  const message = `a result cannot be stored, so only this process keeps it: ${reason}.`;
  meter.reportOnce('MEMOKIT_VALUE_NOT_STORABLE', message, undefined, error);
}

export const named: Layer = (next, member) =>
  member.isPortable && {
    storage(owner, self) {
      const cache = next.storage(owner, self) as NamedCache;
      const signature = signatureOf(member);
      const rivals = rivalsOf((cache.firstUser ??= signature), signature);
      const message =
        rivals && `${rivals} have this one \`name\`, so each gets the other's results. ${OWN_NAME}`;
      if (message) member.meter.reportOnce('MEMOKIT_NAME_CLASH', message);
      return cache;
    },
    settle(run, outcome) {
      const { value, failed, lifetime } = outcome;
      const { codec } = member.options;
      // With a fence, the store has seen the value itself.
      const isToCheck = run.storage && !failed && !run.fence && !lifetime?.isEmpty();
      try {
        if (isToCheck && value !== null && value !== undefined)
          checkStorable(codec ? codec.encode(value) : value);
      } catch (error) {
        reportUnstorable(member, error);
      }
      return next.settle(run, outcome);
    },
  };

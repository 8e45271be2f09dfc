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

function sharesNameWith(one: Definition, other: Definition): boolean {
  return (
    other.options.scope === 'cluster' &&
    other.options.name === one.options.name &&
    other.options.version === one.options.version
  );
}

function signatureOf(member: Definition): Signature {
  const known = signatures.get(member);
  if (known) return known;
  const { home, property, site } = member;
  // Which is first in a class is the same in every process, so the name can be left to that one.
  const first =
    property && home && ownMembers<Definition>(home).find((other) => sharesNameWith(member, other));
  if (first && first.property !== property) {
    throw setUpFault(
      'MEMOKIT_NAME_CLASH',
      `${labelOf(home, property)} has the same \`name\` as ${labelOf(home, first.property!)}, and would get its ` +
        'results, so it runs uncached. Give each member a `name` of its own.',
    );
  }
  const owner = (property === undefined ? site.method : classOf(home ?? {})).name ?? '';
  const label = [isGenerated(owner) ? '' : owner, property && labelOf(undefined, property)]
    .filter(Boolean)
    .join('.');
  const signature = { label, outline: outlineOf(site.method), hasRival: false };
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

/** Reports two different members that use one cache. Throws for the later one if both are of one class. */
function checkName(member: Definition, cache: NamedCache): void {
  const signature = signatureOf(member);
  const first = (cache.firstUser ??= signature);
  const rivals = rivalsOf(first, signature);
  if (!rivals) return;
  member.meter.reportOnce(
    'MEMOKIT_NAME_CLASH',
    `${rivals} have this one \`name\`, so each gets the other's results. Give each member a \`name\` of its own.`,
  );
}

export function reportUnstorable({ meter }: Member, error: unknown): void {
  const reason = error instanceof Error ? error.message.replace(/\.$/, '') : 'it threw';
  meter.reportOnce(
    'MEMOKIT_VALUE_NOT_STORABLE',
    `a result cannot be stored, so only this process keeps it: ${reason}.`,
    error,
  );
}

export const named: Layer = (next, member) =>
  member.isPortable && {
    storage(owner, self) {
      const cache = next.storage(owner, self) as NamedCache;
      checkName(member, cache);
      return cache;
    },
    settle(run, outcome) {
      const { value, failed, lifetime } = outcome;
      const { codec } = member.options;
      // With a fence, the store has seen the value itself.
      const isToCheck = run.storage && !failed && !run.loader?.fence && !lifetime?.isEmpty();
      try {
        if (isToCheck && value !== null && value !== undefined)
          checkStorable(codec ? codec.encode(value) : value);
      } catch (error) {
        reportUnstorable(member, error);
      }
      return next.settle(run, outcome);
    },
  };

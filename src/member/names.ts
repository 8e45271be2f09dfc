// A cluster name is one cache, so two members that compute different things under it get each other's results.
import { setUpFault } from '../support/errors';
import { isGenerated, outlineOf } from '../support/same-source';
import { shared } from '../support/shared';
import type { Member } from './member';
import { classOf, labelOf, ownMembers } from './registry';
import type { NamedCache } from './scopes';

const signatures = shared('signatures', new WeakMap<Member, Signature>());

/** What tells one member from another, and stays the same when its module is loaded again. */
type Signature = NonNullable<NamedCache['firstUser']>;

function sharesNameWith(one: Member, other: Member): boolean {
  return (
    other.options.scope === 'cluster' &&
    other.given.name === one.given.name &&
    other.options.version === one.options.version
  );
}

function signatureOf(member: Member): Signature {
  const known = signatures.get(member);
  if (known) return known;
  const { home, property, declared } = member;
  // Which is first in a class is the same in every process, so the name can be left to that one.
  const first = property && home && ownMembers(home).find((other) => sharesNameWith(member, other));
  if (first && first.property !== property) {
    throw setUpFault(
      'MEMOKIT_NAME_CLASH',
      `${labelOf(home, property)} has the same \`name\` as ${labelOf(home, first.property!)}, and would get its ` +
        'results, so it runs uncached. Give each member a `name` of its own.',
    );
  }
  const owner = (property === undefined ? declared : classOf(home ?? {})).name ?? '';
  const label = [isGenerated(owner) ? '' : owner, property && labelOf(undefined, property)]
    .filter(Boolean)
    .join('.');
  const signature = { label, outline: outlineOf(declared), hasRival: false };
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
export function checkName(member: Member, cache: NamedCache): void {
  const signature = signatureOf(member);
  const first = (cache.firstUser ??= signature);
  const rivals = rivalsOf(first, signature);
  if (!rivals) return;
  member.meter.reportOnce(
    'MEMOKIT_NAME_CLASH',
    `${rivals} have this one \`name\`, so each gets the other's results. Give each member a \`name\` of its own.`,
  );
}

// A cluster name is one cache, so two members that compute different things under it get each other's results.
import { setUpFault } from '../support/errors';
import { shared } from '../support/shared';
import { sourceOf } from '../support/values';
import type { Member } from './member';
import { labelOf, ownMembers } from './registry';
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
  const label = property === undefined ? declared.name : labelOf(home, property);
  const signature = { label, source: label ? '' : sourceOf(declared), hasRival: false };
  signatures.set(member, signature);
  return signature;
}

/** A nameless function can only be compared with another, by its source. */
function differ(one: Signature, other: Signature): boolean {
  return !one.label === !other.label && (one.label !== other.label || one.source !== other.source);
}

/** Reports two different members that use one cache. Throws for the later one if both are of one class. */
export function checkName(member: Member, cache: NamedCache): void {
  const signature = signatureOf(member);
  const first = (cache.firstUser ??= signature);
  const isRival = first !== signature && differ(first, signature);
  if (isRival) first.hasRival = true;
  // A hot reload changes the source of a nameless function too, so that counts only if the first is still in use.
  if (first.label ? !isRival : first !== signature || !first.hasRival) return;
  member.meter.reportOnce(
    'MEMOKIT_NAME_CLASH',
    `${first.label ? `${first.label} and ${signature.label}` : 'two different functions'} have this one \`name\`, so ` +
      "each gets the other's results. Give each member a `name` of its own.",
  );
}

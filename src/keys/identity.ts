import { InstanceMap } from '../support/instance-map';
import { shared } from '../support/shared';

const identities = shared('identities', {
  last: 0,
  weak: new InstanceMap<number>(),
  /** For engines whose WeakMaps refuse symbols. */
  strong: new Map<unknown, number>(),
});

/** A number that stands for one object or symbol in a key, without keeping it alive. */
export function identityOf(value: object | symbol): number {
  const known = identities.weak.get(value as object) ?? identities.strong.get(value);
  if (known) return known;
  try {
    identities.weak.add(value as object, ++identities.last);
  } catch {
    identities.strong.set(value, identities.last);
  }
  return identities.last;
}

// The metadata registry: which members a class declares, recorded with reflect-metadata.
import 'reflect-metadata';
import { invalidTarget, show, typeOf } from '../support/errors';
import { constructorOf, isFunction, isObject, lineage } from '../support/values';

type Listed = { readonly property: string | symbol | undefined };

const MEMBERS = Symbol.for('memokit.members');

/** The members that a prototype or a class declares itself. A wrapped function has its own, and those it wraps. */
export const ownMembers = <M extends Listed>(home: object): M[] =>
  Reflect.getOwnMetadata(MEMBERS, home) ?? [];

/** The instance members of an instance, or the static ones of a class, nearest first. */
export const membersOf = <M extends Listed>(target: object): M[] => lineage(target).flatMap(ownMembers<M>);

/** The class of a prototype; a class is its own. */
export const classOf = (home: object): { readonly name?: string } =>
  ((isFunction(home) ? home : constructorOf(home)) as { name: string }) ?? {};

export function labelOf(home: object | undefined, property: string | symbol): string {
  const name = typeof property === 'symbol' ? `[${property.description}]` : property;
  return home ? `${classOf(home).name || 'anonymous'}.${name}` : name;
}

export function listUnder(member: Listed, under: object): void {
  const members = ownMembers(under);
  if (!members.includes(member)) Reflect.defineMetadata(MEMBERS, [...members, member], under);
}

/** Every definition under a name, the one that calls reach first. Throws if there is none. */
export function membersNamed<M extends Listed>(where: string, target: unknown, name: unknown): M[] {
  const homes = !isObject(target) ? [] : name === undefined ? [target] : lineage(target);
  const all = homes.flatMap((home) => [...ownMembers<M>(home)].reverse());
  const members = all.filter(({ property }) => property === (typeof name === 'number' ? `${name}` : name));
  if (members.length) return members;
  const expected = "expected an instance or a class and a member's name, or a function from memoize()";
  if (name === undefined || !isObject(target))
    throw invalidTarget(where, `${expected}, got ${typeOf(target)}.`);
  const known = new Set(all.flatMap(({ property }) => (property ? labelOf(undefined, property) : [])));
  const owner = classOf(isFunction(target) ? target : (homes[1] ?? {})).name;
  const problem = `${owner} has no cached member ${typeof name === 'symbol' ? name.toString() : show(name)}`;
  const fix = 'Pass the instance for an instance member, and the class for a static one';
  throw invalidTarget(where, `${problem}. It has: ${[...known].join(', ') || 'none'}. ${fix}.`);
}

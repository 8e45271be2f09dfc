import 'reflect-metadata';
import { isFunction, lineage, own } from '../support/values';
import type { Member } from './member';

const MEMBERS = Symbol.for('memokit.members');

/** The members that a prototype or a class declares itself. A wrapped function has its own, and those it wraps. */
export function ownMembers(home: object): Member[] {
  return Reflect.getOwnMetadata(MEMBERS, home) ?? [];
}

/** The instance members of an instance, or the static ones of a class, nearest first. */
export function membersOf(target: object): Member[] {
  return lineage(target).flatMap(ownMembers);
}

/** The class of a prototype; a class is its own. */
export function classOf(home: object): { name?: string } {
  return (isFunction(home) ? home : own(home, 'constructor')) ?? {};
}

export function labelOf(home: object | undefined, property: string | symbol): string {
  const name = typeof property === 'symbol' ? `[${property.description}]` : property;
  return home ? `${classOf(home).name || 'anonymous'}.${name}` : name;
}

export function list(member: Member, under: object): void {
  const members = ownMembers(under);
  if (!members.includes(member)) Reflect.defineMetadata(MEMBERS, [...members, member], under);
}

export function record(member: Member, home: object): void {
  member.home = home;
  list(member, home);
  if (member.property !== undefined && !member.given.name) member.meter.name = labelOf(home, member.property);
  const stacked = ownMembers(home).filter(({ property }) => property === member.property);
  const tagged = stacked.some(({ options }) => options.tags ?? options.resultTags);
  for (const each of stacked) each.feedsTags = tagged && !each.memoizes;
}

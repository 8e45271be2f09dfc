// `registerClass` and `registerKey`: the ways to make a class known.
import { classes, hasHiddenState, type Kind, lacksFields, type Registration } from '../keys/classify';
import { badArgument, invalidOption, invalidTarget, setUpFault, show } from '../support/errors';
import { outlineOf } from '../support/functions';
import { callback, readOptions, text } from '../support/rules';
import { shared } from '../support/shared';
import { isFunction, isObject, isVisible, lineage, own } from '../support/values';

export interface ClassOptions<T, Encoded> {
  /** What a store knows the class by. Default: the class's own name. */
  name?: string | undefined;
  /** Gives what an instance is compared, copied and stored by. Default: its own fields. */
  encode?: ((value: T) => Encoded) | undefined;
  decode?: ((encoded: Encoded) => T) | undefined;
}

type ClassOf<T> = (abstract new (...args: never[]) => T) | { prototype: T };

export const registered = shared('registered classes', {
  keyReaders: new WeakMap<object, Kind['keyReader']>(),
  byPrototype: new WeakMap<object, Registration>(),
  byName: new Map<string, Registration>(),
});

/** Has each class judged anew, by what is registered now. */
function reclassify(): void {
  const { keyReaders, byPrototype } = registered;
  classes.kinds = new WeakMap();
  classes.lookUp = (prototype) => ({
    keyReader: keyReaders.get(lineage(prototype).find((link) => keyReaders.has(link))!),
    registration: byPrototype.get(prototype),
  });
}

const needsCodec = (name: string): string =>
  `needs \`encode\` and \`decode\`: registerClass(${name}, { encode, decode }).`;

/** It is worked out only if another class has had the name. */
function outlineOfClass(registration: Registration & { outline?: string }): string {
  const functions = [own(registration.prototype, 'constructor'), registration.encode, registration.decode];
  return (registration.outline ??= functions.map((each) => isFunction(each) && outlineOf(each)).join());
}

const BEHAVIOUR: Omit<Registration, 'name' | 'prototype' | 'encode' | 'decode'> & ThisType<Registration> = {
  // The newest class of a name has it, as a hot reload needs. Another that is older would come back as that one.
  portableName() {
    const { name } = this;
    const newest = registered.byName.get(name)!;
    if (newest === this || outlineOfClass(newest) === outlineOfClass(this)) return name;
    const clash = `two different classes are in use under the name '${name}', which the newer one has taken.`;
    const fix = `Give one of them a name of its own: registerClass(${name}, { name }).`;
    throw setUpFault('MEMOKIT_NAME_CLASH', `${clash} ${fix}`);
  },
  checkFields(value) {
    const problem = 'an instance has methods but no own fields';
    if (lacksFields(value)) throw invalidTarget(this.name, `${problem}, so it ${needsCodec(this.name)}`);
  },
  storedForm(value) {
    const name = this.portableName();
    if (this.encode) return [name, 'encoded', this.encode(value)];
    const keys = Reflect.ownKeys(value);
    if (keys.length === 0) this.checkFields(value);
    if (keys.length === Object.keys(value).length) return [name, [], { ...value }];
    const fields = keys.filter((key) => typeof key === 'string' || isVisible(value, key));
    const content = Object.fromEntries(fields.map((field) => [field, Reflect.get(value, field)]));
    return [name, fields.filter((field) => !isVisible(value, field)) as string[], content];
  },
};

/** Teaches keys, `clone: true` and the store about a class, but not about its subclasses. */
export function registerClass<T extends object, Encoded = unknown>(
  Class: ClassOf<T>,
  options: ClassOptions<T, Encoded> = {},
): void {
  const where = 'registerClass';
  const prototype: unknown = isFunction(Class) ? Class.prototype : undefined;
  if (!isObject(prototype) || prototype === Object.prototype || prototype === Array.prototype)
    throw badArgument(where, 'a class other than Object and Array', show(Class), 'Write registerClass(User)');
  readOptions(where, options, { name: text, encode: callback, decode: callback });
  const { name = (Class as { name?: string }).name, encode, decode } = options;
  if (!name)
    throw invalidOption(where, 'the class has no name. Give it one: registerClass(Class, { name }).');
  if (!encode !== !decode)
    throw invalidOption(where, `${name} got only one of \`encode\` and \`decode\`. Give both.`);
  if (!encode && hasHiddenState(prototype)) {
    const hidden = 'state that its own fields do not show, such as a #private field or a built-in base class';
    throw invalidOption(where, `${name} has ${hidden}. It ${needsCodec(name)}`);
  }
  const registration = { ...BEHAVIOUR, name, prototype, encode, decode } as Registration;
  registered.byName.set(name, registration);
  registered.byPrototype.set(prototype, registration);
  reclassify();
}

/** Compares instances of `Class`, and of its subclasses, by their class and what `read` returns. */
export function registerKey<T extends object>(Class: ClassOf<T>, read: (value: T) => unknown): void {
  const prototype: unknown = Class?.prototype;
  if (!isObject(prototype) || prototype === Object.prototype || !isFunction(read)) {
    const got = `${show(Class)} and ${show(read)}`;
    const fix = 'Write registerKey(Money, (money) => [money.amount, money.currency])';
    throw badArgument('registerKey', 'a class other than Object and a function', got, fix);
  }
  registered.keyReaders.set(prototype, read);
  reclassify();
}

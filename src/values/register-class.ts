import { classes, hasHiddenState } from '../keys/classify';
import { invalidOption, show } from '../support/errors';
import { callback, checkOptions, text } from '../support/rules';
import { isFunction, isObject } from '../support/values';

export interface ClassOptions<T, Encoded> {
  /** What a store knows the class by. Default: the class's own name. */
  name?: string | undefined;
  /** Gives what an instance is compared, copied and stored by. Default: its own fields. */
  encode?: ((value: T) => Encoded) | undefined;
  decode?: ((encoded: Encoded) => T) | undefined;
}

/** Teaches keys, `clone: true` and the store about a class, but not about its subclasses. */
export function registerClass<T extends object, Encoded = unknown>(
  Class: (abstract new (...args: never[]) => T) | { prototype: T },
  options: ClassOptions<T, Encoded> = {},
): void {
  const refuse = (problem: string): never => {
    throw invalidOption('registerClass', problem);
  };
  const prototype: unknown = isFunction(Class) ? Class.prototype : undefined;
  if (!isObject(prototype) || prototype === Object.prototype || prototype === Array.prototype)
    return refuse(
      `expected a class other than Object and Array, got ${show(Class)}. Write registerClass(User).`,
    );
  checkOptions('registerClass', options as unknown, { name: text, encode: callback, decode: callback });
  const { name = (Class as { name?: string }).name, encode, decode } = options;
  if (!name) return refuse('the class has no name. Give it one: registerClass(Class, { name }).');
  if (!encode !== !decode) refuse(`${name} got only one of \`encode\` and \`decode\`. Give both.`);
  if (!encode && hasHiddenState(prototype)) {
    refuse(
      `${name} has state that its own fields do not show, such as a #private field or a built-in base class. ` +
        `It needs \`encode\` and \`decode\`: registerClass(${name}, { encode, decode }).`,
    );
  }
  const registration = { name, prototype, encode, decode } as NonNullable<
    ReturnType<typeof classes.byName.get>
  >;
  classes.byName.set(name, registration);
  classes.byPrototype.set(prototype, registration);
  classes.kinds = new WeakMap();
}

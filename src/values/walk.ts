// What is inside a value. Checking, comparing and measuring all look at values through this.
import { builtInOf, kindOf } from '../keys/classify';

/** A property's name, or a position in an array, a Map or a Set. */
export type Step = string | number;

/** The name of a value's built-in class; `Object` for plain objects, and undefined for other instances. */
export const typeNameOf = (value: object): string | undefined => builtInOf(value, kindOf(value));

/** The same for two values of one class, also if that is a built-in of two realms. */
export const classOf = (value: object): unknown => typeNameOf(value) ?? Object.getPrototypeOf(value);

/** A Map gives its keys and values in turn. Other built-ins hold no further values. */
export function childrenOf(value: object): [Step, unknown][] {
  const type = typeNameOf(value);
  if (!type || type === 'Object') return Object.entries(value);
  const children: [Step, unknown][] = [];
  let position = 0;
  if (type === 'Array') (value as unknown[]).forEach((item, i) => children.push([i, item]));
  else if (type === 'Set') for (const item of value as Set<unknown>) children.push([position++, item]);
  else if (type === 'Map')
    for (const [key, item] of value as Map<unknown, unknown>)
      children.push([position, key], [position++, item]);
  return children;
}

/** Such as `posts[0].author`. */
export function pathText(steps: readonly Step[]): string {
  const text = steps.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
  return text ? `\`${text.replace(/^\./, '')}\`` : 'the result itself';
}

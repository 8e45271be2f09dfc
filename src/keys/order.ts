// Sort specifications, such as { name: 'ASC', age: 'DESC' }. They are the one kind of object whose order counts.
import { isComposite } from '../support/values';
import { builtInOf, kindOf } from './classify';
import { type Key, keyFrom, OTHER, tokensOf } from './key';

const DIRECTION = /^(?:(?:asc|desc)(?:ending)?(?:[ _]nulls[ _](?:first|last))?|nulls[ _](?:first|last))$/i;
const NULLS_PLACE = /^(?:first|last)$/i;
/** No specification is larger. The bound also ends a cycle. */
const MOST_OBJECTS = 32;

/** In a key, the order is written beside the object: `OTHER`, this word, and the text of the order. */
export const ORDER = 'order';

export function isSortProperty(name: unknown): boolean {
  return name === 'sort' || name === 'order' || name === 'orderBy' || name === '$sort';
}

function hasFields(value: object): boolean {
  const kind = kindOf(value);
  return builtInOf(value, kind) === 'Object' || !!kind.dto || !!kind.registration;
}

/** Whether a value that is not an object can be a leaf of a specification. Most fail on their first letter. */
function isDirection(name: string, value: unknown): boolean {
  if (typeof value !== 'string') return value === 1 || value === -1 || value === undefined;
  if (name === 'nulls') return NULLS_PLACE.test(value) || DIRECTION.test(value);
  const letter = value.charCodeAt(0) | 32;
  return (letter === 97 || letter === 100 || letter === 110) && DIRECTION.test(value);
}

/** A first, quick test of each field, which spares most objects the walk. */
export function mayBeInSpecification(name: PropertyKey, value: unknown): boolean {
  return typeof value === 'object' ? !Array.isArray(value) : isDirection(name as string, value);
}

/** What one walk has found. */
const found = { objects: 0, one: false, minusOne: false, severalFields: false };

function hasOnlyDirections(object: object): boolean {
  let fields = 0;
  if (++found.objects > MOST_OBJECTS) return false;
  for (const name in object) {
    const value: unknown = (object as Record<string, unknown>)[name];
    if (!(isComposite(value) ? hasFields(value) && hasOnlyDirections(value) : isDirection(name, value)))
      return false;
    if (value === 1) found.one = true;
    if (value === -1) found.minusOne = true;
    if (value !== undefined && ++fields > 1) found.severalFields = true;
  }
  return true;
}

const namesIn = (object: object): unknown[] =>
  Object.entries(object).map(([name, value]) => (isComposite(value) ? [name, namesIn(value)] : name));

/**
 * The order of a specification as text; undefined if the value is none, or has nothing to order.
 * A 1 is a direction only beside a -1, or if `isNamed` says that the value is under a property such as `sort`.
 */
export function orderOf(value: unknown, isNamed: boolean): string | undefined {
  if (!isComposite(value)) return undefined;
  if (Array.isArray(value)) {
    const orders = value.map((item) => (Array.isArray(item) ? undefined : orderOf(item, isNamed)));
    return orders.some(Boolean) ? orders.join() : undefined;
  }
  found.objects = 0;
  found.one = found.minusOne = found.severalFields = false;
  if ((isNamed && !hasFields(value)) || !hasOnlyDirections(value) || !found.severalFields) return undefined;
  return found.one && !found.minusOne && !isNamed ? undefined : JSON.stringify(namesIn(value));
}

/** The key as format 1 wrote it, which knew nothing of order. */
export function withoutOrder(key: Key): Key {
  const tokens = tokensOf(key);
  const at = tokens.findIndex((token, i) => token === OTHER && tokens[i + 1] === ORDER);
  return at < 0 ? key : withoutOrder(keyFrom([...tokens.slice(0, at), ...tokens.slice(at + 3)]));
}

// Finds what in a value would not come back from a store the same, and says where it is and how to mend that.
import { classNameOf, registrationFor } from '../keys/class-hints';
import { kindOf, PRINTER, type Registration, type StoredInstance } from '../keys/classify';
import { isComposite } from '../support/values';
import { childrenOf, pathText, type Step, typeNameOf } from './walk';

/** Listing the properties of a larger typed array would cost more than storing it. */
const LONGEST_CHECKED_VIEW = 1024;

function hasExtraProperties(value: object, type: string): boolean {
  if (type === 'Object' || type === 'String' || (value as ArrayBufferView).byteLength > LONGEST_CHECKED_VIEW)
    return false;
  // Indices come first, so the last name tells. Fake timers give each date a `constructor`.
  const last = Object.keys(value).at(-1);
  return last !== undefined && last !== 'constructor' && !('length' in value && /^\d+$/.test(last));
}

const fixIn = (owner: Registration | undefined): string =>
  owner
    ? `Give registerClass(${owner.name}) \`encode\` and \`decode\``
    : 'Leave it out, or map the result with `codec`';

/** What a check has found in a value. */
interface Contents {
  /** The stored form of each registered instance. */
  readonly instances: Map<unknown, StoredInstance>;
  /** Whether an object has the symbol that tells Node how to print it. */
  hasPrinter: boolean;
}

/** Throws an error whose message names the path and the fix. */
export function checkStorable(root: unknown): Contents {
  const contents: Contents = { instances: new Map(), hasPrinter: false };
  /** True once all that is inside an object has been checked. */
  const checked = new Map<object, boolean>();
  const path: Step[] = [];
  const refuse = (what: string, fix: string): never => {
    throw new Error(`${pathText(path)} is ${what}. ${fix}`);
  };
  const check = (value: unknown, owner: Registration | undefined): void => {
    if (typeof value === 'function' || typeof value === 'symbol') refuse(`a ${typeof value}`, fixIn(owner));
    if (!isComposite(value) || checked.get(value)) return;
    const { registration } = kindOf(value);
    if (checked.has(value)) {
      if (registration?.encode)
        refuse(`an instance of ${registration.name} inside itself`, 'Have `encode` leave the cycle out');
      return;
    }
    checked.set(value, false);
    contents.hasPrinter ||= Object.hasOwn(value, PRINTER);
    const type = typeNameOf(value);
    let children: [Step, unknown][];
    if (registration) {
      const stored = registration.storedForm(value);
      contents.instances.set(value, stored);
      children = registration.encode ? [['encode()', stored[2]]] : Object.entries(stored[2] as object);
    } else {
      if (!type) return refuse(`an instance of ${classNameOf(value)}`, `Add ${registrationFor(value)}`);
      if (hasExtraProperties(value, type))
        refuse(`${type === 'Array' ? 'an array' : `a ${type}`} with properties`, fixIn(owner));
      children = childrenOf(value);
    }
    for (const [step, child] of children) {
      path.push(step);
      check(child, registration?.encode ? undefined : (registration ?? owner));
      path.pop();
    }
    checked.set(value, true);
  };
  check(root, undefined);
  return contents;
}

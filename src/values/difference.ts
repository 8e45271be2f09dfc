// Compares two results by content.
import { contentOf } from '../keys/built-ins';
import { kindOf } from '../keys/classify';
import { isComposite } from '../support/values';
import { childrenOf, classOf, pathText, type Step, typeNameOf } from './walk';

interface Pair {
  readonly a: unknown;
  readonly b: unknown;
  readonly step?: Step;
  readonly parent?: Pair;
}

const ABSENT = Symbol();

function partsOf(value: object): [Step, unknown][] {
  const { registration, valueType } = kindOf(value);
  const type = typeNameOf(value);
  if (registration?.encode) return [['', registration.encode(value)]];
  if (valueType) return [['', valueType.read(value)]];
  if (type && !/^(Object|Array|Map|Set)$/.test(type))
    return (contentOf(value, type) ?? []).map((part) => ['', part]);
  return childrenOf(value);
}

function pathOf(last: Pair): string {
  const steps: Step[] = [];
  for (let pair: Pair | undefined = last; pair; pair = pair.parent)
    if (pair.step || pair.step === 0) steps.unshift(pair.step);
  return pathText(steps);
}

/** The path of the first difference; undefined if there is none. Functions are made anew by each run, and count as equal. */
export function firstDifferenceIn(a: unknown, b: unknown): string | undefined {
  const compared = new Map<object, Set<object>>();
  const pending: Pair[] = [{ a, b }];
  for (let pair = pending.pop(); pair; pair = pending.pop()) {
    const { a, b } = pair;
    if (Object.is(a, b) || (typeof a === 'function' && typeof b === 'function')) continue;
    if (!isComposite(a) || !isComposite(b) || classOf(a) !== classOf(b)) return pathOf(pair);
    if (compared.get(a)?.has(b)) continue;
    compared.set(a, (compared.get(a) ?? new Set<object>()).add(b));
    const [left, right] = [a, b].map((value) => {
      const parts = partsOf(value);
      // Properties are matched by name, and all else by position.
      return new Map(parts.map((part, i) => [part[0] && typeof part[0] === 'string' ? part[0] : i, part]));
    });
    for (const place of [...new Set([...left.keys(), ...right.keys()])].reverse()) {
      const [one, other] = [left.get(place), right.get(place)];
      const [a, b] = [one, other].map((part) => (part ? part[1] : ABSENT));
      pending.push({ a, b, step: (one ?? other)![0], parent: pair });
    }
  }
  return undefined;
}

// Calls a batch method, and deals out what it returns among the ids that it was asked for.
import { firstDifference } from '../keys/key';
import type { Meter } from '../observe/meter';
import { NativePromise, thenInContext } from '../support/async';
import { type MemokitError, typeOf } from '../support/errors';
import { resultKind } from '../support/result-kinds';
import { ignore, isComposite } from '../support/values';

/** Also for an error of another realm, such as Node's own inside jest. */
export function isError(value: unknown): boolean {
  try {
    if (!isComposite(value) || !('message' in value)) return false;
    return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
  } catch {
    // A proxy that throws on unknown names is a row.
    return false;
  }
}

/** Each thenable in the list becomes a native promise. A list may yet be refused, so no rejection counts as unhandled. */
function listIn(meter: Meter, result: unknown): unknown[] {
  const problem = 'the method must return an array, but returned something else';
  if (!Array.isArray(result)) throw meter.error('MEMOKIT_BATCH', `${problem} (${typeOf(result)}).`);
  const list = [...result];
  for (let i = 0; i < list.length; i++)
    if (resultKind(list[i]) === 'promise') (list[i] = NativePromise.resolve(list[i])).then(undefined, ignore);
  return list;
}

/** Calls the method with a list that is its own to change. */
type Ask = (ids: unknown[]) => Promise<unknown>;

/** The answer to a batch. */
export interface Results {
  /** For each id its value, an `Error`, or a promise of either. */
  readonly places: unknown[];
  /** Set if there were rows of no id that was asked for. Any id's rows may then be incomplete. */
  readonly stray?: MemokitError | undefined;
}

function wasReordered(list: unknown[], ids: unknown[]): boolean {
  if (list.length !== ids.length || firstDifference(list, ids) === undefined) return false;
  const asked = new Set(ids);
  return list.every((id) => asked.has(id));
}

const REPEATS_BEFORE_REPORT = 100;
const REORDERS =
  'the method reorders its list of ids, so it has to be called again to tell which result is whose. ' +
  'Sort a copy and return results in the order of the list, or add `by: (row) => row.id`.';
const repeatsOf = new WeakMap<Meter, number>();

/** The answers are right, so this is worth a report only once its cost has added up. */
function countRepeats(meter: Meter, calls: number): void {
  const repeats = (repeatsOf.get(meter) ?? 0) + calls;
  repeatsOf.set(meter, repeats);
  if (repeats >= REPEATS_BEFORE_REPORT) meter.reportOnce('MEMOKIT_BATCH', REORDERS);
}

/**
 * If the method has reordered its list, its results may be in the old order or in the new one. So it is asked
 * again in the new order, where the two agree, and if it reorders that too, for one id at a time.
 */
function placesFor(meter: Meter, ask: Ask, ids: unknown[], isRepeat: boolean): Promise<unknown[]> {
  const list = [...ids];
  return thenInContext(ask(list), (result) => {
    const places = listIn(meter, result);
    if (places.length !== ids.length) {
      const problem = `the method was asked for ${ids.length} ids and returned ${places.length} results`;
      const fix = 'Return one for each id, in order, or say which id a row has with `by: (row) => row.id`';
      throw meter.error('MEMOKIT_BATCH', `${problem}. ${fix}.`);
    }
    if (!wasReordered(list, ids)) return places;
    const positions = new Map(list.map((id, position) => [id, position]));
    const goesOneByOne = isRepeat || positions.size < ids.length;
    countRepeats(meter, goesOneByOne ? ids.length : 1);
    const alone = (id: unknown): unknown =>
      thenInContext(placesFor(meter, ask, [id], true), ([place]) => place);
    if (goesOneByOne) return listIn(meter, ids.map(alone));
    const inOldOrder = (sorted: unknown[]): unknown[] => ids.map((id) => sorted[positions.get(id)!]);
    return thenInContext(placesFor(meter, ask, list, true), inOldOrder);
  });
}

export const byPosition = (meter: Meter, ask: Ask, ids: unknown[]): Promise<Results> =>
  thenInContext(placesFor(meter, ask, ids, false), (places) => ({ places }));

/** Gives the id of a row, and its place among those that were asked for. */
export type Locate = (row: unknown) => [id: unknown, index: number | undefined];

const BY_THREW = '`by` threw for a row; see the cause. It must give the id of every row.';

const strayRow = (id: unknown, asked: unknown): string =>
  `the method returned a row whose id was not asked for. \`by\` gave ${typeOf(id)}, and the ids are ${typeOf(asked)}. ` +
  'If an id can be written in two ways, give both one `key`, as in `key: (id) => String(id).toLowerCase()`. ' +
  'Otherwise leave such rows out.';

export function byRow(meter: Meter, ask: Ask, ids: unknown[], locate: Locate): Promise<Results> {
  const dealOut = (rows: unknown[]): Results => {
    const rowsOfIds = ids.map((): unknown[] => []);
    let stray: MemokitError | undefined;
    for (const row of rows) {
      try {
        const [id, index] = locate(row);
        if (index !== undefined) rowsOfIds[index].push(row);
        else stray ??= meter.error('MEMOKIT_BATCH', strayRow(id, ids[0]));
      } catch (error) {
        stray ??= meter.error('MEMOKIT_BATCH', BY_THREW, error);
      }
    }
    // A stray row may be that of an id which seems to have none. A list that grew has spare room, which a copy lacks.
    return { places: rowsOfIds.map((own) => (stray && own.length === 0 ? stray : own.slice())), stray };
  };
  return thenInContext(ask([...ids]), (result) => {
    const rows = listIn(meter, result);
    const hasPromises = rows.some((row) => row instanceof NativePromise);
    return hasPromises ? thenInContext(NativePromise.all(rows), dealOut) : dealOut(rows);
  });
}

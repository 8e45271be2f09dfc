// `@Batch` and `batch`, for methods and functions that load a list of ids.
import { Batcher, batchLayer } from '../batch/batcher';
import type { BatchDefinition } from '../batch/chunk';
import { isError } from '../batch/results';
import { LAYERS } from '../layers/order';
import { Definition, type Site } from '../member/definition';
import { count, MEMOIZE_RULES } from '../member/options';
import { NativePromise } from '../support/async';
import { invalidTarget } from '../support/errors';
import { disguise } from '../support/functions';
import { callback, duration, readOptions, type Rule } from '../support/rules';
import type { BatchDecorator, BatchFunctionOptions, BatchMethod } from './batch-types';
import { type Decoration, decoratorFrom } from './dialects';
import { wrapFunction } from './memoize';
import type { DecoratorType } from './types';

const DEFAULT_MAX_BATCH = 1000;
const ON_GETTER = '@Batch expected a method that takes a list of ids, got a getter. Use @Memoize.';

function batching(site: Site, given: unknown = {}): Decoration {
  const { method, label } = site;
  if (site.isGetter) throw invalidTarget(label, ON_GETTER);
  const rules: Record<string, Rule> = { by: callback, maxBatch: count, wait: duration, ...MEMOIZE_RULES };
  delete rules.raw;
  const options = readOptions(label, given, rules) as Partial<BatchDefinition>;
  const { by, maxBatch = DEFAULT_MAX_BATCH, wait = 0 } = options;
  // To the kernel the member is a method of one id. Only `verifyHits` calls it so; runs go through the batcher.
  const ofOneId = async function (this: unknown, id: unknown, ...rest: unknown[]): Promise<unknown> {
    const results = (await method.call(this, [id], ...rest)) as unknown[];
    const value = await (by ? NativePromise.all(results) : results[0]);
    if (isError(value)) throw value;
    return value;
  };
  const layer = batchLayer({ load: (run, deliver) => batcher.need(run, deliver) });
  const member = new Definition(true, { ...site, ofOneId, batching: layer }, LAYERS, given, rules);
  const batcher: Batcher = new Batcher({ member, method, by, maxBatch, wait });
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    return batcher.call(this, args);
  };
  return { wrapper: disguise(wrapper, method), place: (home) => member.record(home) };
}

/** Caches each id of a list on its own, and merges the calls of one turn into one call for the missing ids. */
export const Batch: DecoratorType<'Batch', BatchDecorator> = ((...args: unknown[]) =>
  decoratorFrom('@Batch', args, batching)) as never;

/** `@Batch` for a plain function. */
export function batch<F extends BatchMethod>(fn: F, options?: BatchFunctionOptions<F>): F {
  return wrapFunction('batch', fn, (site) => batching(site, options));
}

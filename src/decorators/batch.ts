// `@Batch` and `batch`, for methods and functions that load a list of ids.
import { Batcher, batchLayer } from '../batch/batcher';
import { isError } from '../batch/results';
import { LAYERS } from '../layers/order';
import { Definition, type Site } from '../member/definition';
import { count, MEMOIZE_RULES } from '../member/options';
import { NativePromise } from '../support/async';
import { invalidTarget } from '../support/errors';
import { disguise } from '../support/functions';
import { callback, checkOptions, duration, type Rule } from '../support/rules';
import { toMilliseconds } from '../support/units';
import type { Method } from '../support/values';
import type { BatchDecorator, BatchFunctionOptions, BatchMethod } from './batch-types';
import { type Decorate, decoratorFrom } from './dialects';
import { siteOfFunction } from './memoize';
import type { DecoratorType } from './types';

const DEFAULT_MAX_BATCH = 1000;

function batchRules(): Record<string, Rule> {
  const rules: Record<string, Rule> = { by: callback, maxBatch: count, wait: duration, ...MEMOIZE_RULES };
  delete rules.raw;
  return rules;
}

function batching(site: Site, options: unknown = {}): { member: Definition; wrapper: Method } {
  const { method, label } = site;
  if (site.isGetter)
    throw invalidTarget(
      label,
      '@Batch expected a method that takes a list of ids, got a getter. Use @Memoize.',
    );
  const rules = batchRules();
  checkOptions(label, options, rules);
  const by = options.by as Method | undefined;
  // To the kernel the member is a method of one id. Only `verifyHits` calls it so; runs go through the batcher.
  const ofOneId = async function (this: unknown, id: unknown, ...rest: unknown[]): Promise<unknown> {
    const results = (await method.call(this, [id], ...rest)) as unknown[];
    const value = await (by ? NativePromise.all(results) : results[0]);
    if (isError(value)) throw value;
    return value;
  };
  const layer = batchLayer({ load: (run, recipient) => batcher.need(run, recipient) });
  const member: Definition = new Definition(
    true,
    { ...site, method: ofOneId, declared: method, batching: layer },
    LAYERS,
    options,
    rules,
  );
  const maxBatch = (options.maxBatch as number | undefined) ?? DEFAULT_MAX_BATCH;
  const batcher: Batcher = new Batcher({
    member,
    method,
    by,
    maxBatch,
    wait: toMilliseconds(options.wait ?? 0),
  });
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    return batcher.call(this, args);
  };
  return { member, wrapper: disguise(wrapper, method) };
}

function withOptions(options: unknown): Decorate {
  return (site, locate) => {
    const { member, wrapper } = batching(site, options);
    member.locateHome = locate;
    return { wrapper, place: (home) => member.record(home) };
  };
}

/** Caches each id of a list on its own, and merges the calls of one turn into one call for the missing ids. */
export const Batch: DecoratorType<'Batch', BatchDecorator> = ((...args: unknown[]): unknown =>
  decoratorFrom('@Batch', args, withOptions)) as never;

/** `@Batch` for a plain function. */
export function batch<F extends BatchMethod>(fn: F, options?: BatchFunctionOptions<F>): F {
  const { member, wrapper } = batching(siteOfFunction('batch', fn), options);
  member.record(wrapper);
  return wrapper as F;
}

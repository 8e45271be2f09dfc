// The entry point `memokit/otel`.
import * as api from '@opentelemetry/api';
import { missesByReason, stats, statsSources } from '../control/inspect';
import { listen } from '../control/subscribe';
import { type CacheEvent, COUNTERS, type Counts, Meter } from '../observe/meter';
import { invalidOption } from '../support/errors';
import { readOptions } from '../support/rules';
import { isFunction } from '../support/values';

export interface InstrumentOptions {
  /** Default: the global provider, which must be registered before `instrument` is called. */
  meterProvider?: api.MeterProvider | undefined;
}

const METRICS = {
  hits: ['memokit.hits', 'Calls answered with a fresh value'],
  misses: ['memokit.misses', 'Calls that started a run'],
  joins: ['memokit.joins', 'Calls that shared a run in progress'],
  staleHits: ['memokit.stale_hits', 'Stale values handed out'],
  evictions: ['memokit.evictions', 'Entries dropped to stay within max'],
  errors: ['memokit.errors', 'Failed runs and reported problems'],
} as const;

const DURATION_BUCKETS_S = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Like `stats`, but never falling, as a counter must not when a memoized function is collected. */
function runningTotals(): () => Iterable<Meter> {
  const totals = new Map<string, Meter>();
  const counted = new WeakMap<Meter, Counts>();
  return () => {
    for (const { meter } of statsSources()) {
      const total = totals.get(meter.name) ?? new Meter(meter.name);
      for (const counter of COUNTERS) total[counter] += meter[counter] - (counted.get(meter)?.[counter] ?? 0);
      totals.set(meter.name, total);
      counted.set(meter, { ...meter });
    }
    return totals.values();
  };
}

/** Publishes the counters and the duration of runs, by member name. Returns the way to stop. */
export function instrument(options: InstrumentOptions = {}): () => void {
  readOptions('instrument', options, {
    meterProvider: [
      (value) => isFunction((value as api.MeterProvider | null)?.getMeter),
      'an OpenTelemetry MeterProvider',
    ],
  });
  // Read by name, so that a bundler does not refuse an older version before this message can.
  const provider: api.MeterProvider | undefined = options.meterProvider ?? Reflect.get(api, 'metrics');
  if (!provider)
    throw invalidOption(
      'instrument',
      'this @opentelemetry/api has no metrics. Run `npm install @opentelemetry/api@latest`.',
    );
  const meter = provider.getMeter('memokit');

  // Read at collection time, so that a hit costs nothing more.
  const counters = Object.entries(METRICS).map(
    ([counter, [name, description]]) =>
      [counter as keyof Counts, meter.createObservableCounter(name, { description })] as const,
  );
  const reasons = meter.createObservableCounter('memokit.misses.by_reason', {
    description: 'Why calls missed',
  });
  const entries = meter.createObservableGauge('memokit.entries', { description: 'Entries in memory' });
  const storeUp = meter.createObservableGauge('memokit.store.up', {
    description: 'The share of the store that can be reached',
  });
  const instruments = [...counters.map(([, instrument]) => instrument), reasons, entries, storeUp];
  const totals = runningTotals();
  const collect: api.BatchObservableCallback = (result) => {
    for (const total of totals()) {
      const attributes = { 'memokit.name': total.name };
      for (const [counter, instrument] of counters) result.observe(instrument, total[counter], attributes);
      for (const [reason, misses] of Object.entries(missesByReason(total)))
        result.observe(reasons, misses, { ...attributes, 'memokit.reason': reason });
    }
    for (const row of stats())
      if (row.entries !== undefined) result.observe(entries, row.entries, { 'memokit.name': row.name });
    for (const { availability } of statsSources())
      if (availability !== undefined) result.observe(storeUp, availability);
  };
  meter.addBatchObservableCallback(collect, instruments);

  const durations = meter.createHistogram('memokit.run.duration', {
    description: 'Time from the start of a run to its result',
    unit: 's',
    advice: { explicitBucketBoundaries: DURATION_BUCKETS_S },
  });
  const recordRun = (event: CacheEvent): void => {
    if (event.type !== 'run') return;
    durations.record(event.durationMs / 1000, { 'memokit.name': event.name, 'memokit.failed': event.failed });
  };
  const stopListening = listen(recordRun, false);
  return () => {
    stopListening();
    meter.removeBatchObservableCallback(collect, instruments);
  };
}

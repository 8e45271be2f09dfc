// `subscribe`: the events of every call, hits included.
import { install, type Layer } from '../member/definition';
import { type CacheEvent, type Meter, observers } from '../observe/meter';
import { guarded, sendToOnError } from '../observe/reports';
import { checkFunction } from '../support/rules';
import { shared } from '../support/shared';

type Listener = (event: CacheEvent) => unknown;
type Subscription = { listener: Listener; hearsAll: boolean };

/** The list is replaced and never changed, as a listener may subscribe. One that hears only of runs leaves hits at full speed. */
const subscriptions = shared('subscriptions', { list: [] as Subscription[] });

function announce(meter: Meter, event: CacheEvent): void {
  // A listener's failure makes no event, since that would reach the same listener again.
  const onFailure = (error: unknown): void =>
    sendToOnError(meter.error('MEMOKIT_CALLBACK', 'a listener threw; see the cause.', error));
  for (const { listener, hearsAll } of subscriptions.list)
    if (hearsAll || event.type === 'run') guarded(() => listener(event), onFailure);
}

function timeRun(meter: Meter): (failed: boolean) => void {
  const startedAt = performance.now();
  return (failed) =>
    announce(meter, { type: 'run', name: meter.name, durationMs: performance.now() - startedAt, failed });
}

/** All other events are announced where they happen. Hits need a layer, since a shortcut only counts them. */
const announcing: Layer = (next, { meter }) => ({
  hit(call, entry) {
    next.hit(call, entry);
    meter.announce('hit');
  },
});

function setSubscriptions(list: Subscription[]): void {
  subscriptions.list = list;
  const isAllHeard = list.some(({ hearsAll }) => hearsAll);
  observers.announce = isAllHeard ? announce : undefined;
  observers.timeRun = list.length ? timeRun : undefined;
  install('events', isAllHeard ? announcing : undefined);
}

export function listen(listener: Listener, hearsAll: boolean): () => void {
  const subscription = { listener, hearsAll };
  setSubscriptions([...subscriptions.list, subscription]);
  return () => setSubscriptions(subscriptions.list.filter((each) => each !== subscription));
}

/** Sends every event to `listener`, and returns the way to stop. Events carry no arguments or values. */
export function subscribe(listener: Listener): () => void {
  checkFunction('subscribe', listener, '(event) => ...');
  return listen(listener, true);
}

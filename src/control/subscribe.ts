// `subscribe`: the events of every call, hits included.
import { install, type Layer } from '../member/definition';
import { type Listener, listeners } from '../observe/meter';
import { checkFunction } from '../support/rules';

export function listen(group: keyof typeof listeners, listener: Listener): () => void {
  // Its own function, so that stopping one of two subscriptions of a listener leaves the other.
  const subscription: Listener = (event) => listener(event);
  const update = (change: (list: Listener[]) => Listener[]): void => {
    listeners.ofRuns = change(listeners.ofRuns);
    if (group === 'ofAll') listeners.ofAll = change(listeners.ofAll);
  };
  update((list) => [...list, subscription]);
  return () => update((list) => list.filter((other) => other !== subscription));
}

/** All other events are announced where they happen. Hits need a layer, since a shortcut only counts them. */
const announcing: Layer = (next, { meter }) => ({
  hit: (call, entry) => (next.hit(call, entry), meter.announce('hit')),
});

/** Sends every event to `listener`, and returns the way to stop. Events carry no arguments or values. */
export function subscribe(listener: Listener): () => void {
  checkFunction('subscribe', listener, '(event) => ...');
  const stop = listen('ofAll', listener);
  install('events', announcing);
  return () => {
    stop();
    if (listeners.ofAll.length === 0) install('events', undefined);
  };
}

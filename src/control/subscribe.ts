// `subscribe`: the events of every call, hits included.
import { install, type Layer } from '../member/definition';
import { listen, type Listener, listeners } from '../observe/events';
import { invalidOption, show } from '../support/errors';

/** All other events are announced where they happen. Hits need a layer, since a shortcut only counts them. */
const announcing: Layer = (next, { meter }) => ({
  hit(call, entry) {
    next.hit(call, entry);
    meter.announce('hit');
  },
});

/** Sends every event to `listener`, and returns the way to stop. Events carry no arguments or values. */
export function subscribe(listener: Listener): () => void {
  if (typeof listener !== 'function') {
    throw invalidOption(
      'subscribe',
      `expected a function, got ${show(listener)}. Write subscribe((event) => ...).`,
    );
  }
  const stop = listen('ofAll', listener);
  install('events', announcing);
  return () => {
    stop();
    if (listeners.ofAll.length === 0) install('events', undefined);
  };
}

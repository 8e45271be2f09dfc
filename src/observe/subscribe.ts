import { invalidOption, show } from '../support/errors';
import { type Listener, settings } from './meter';

export function updateQuiet(): void {
  settings.quiet = settings.enabled && settings.listeners.length === 0;
}

export function listen(audience: 'listeners' | 'runListeners', listener: Listener): () => void {
  // Its own function, so that stopping one of two subscriptions of a listener leaves the other.
  const subscription: Listener = (event) => listener(event);
  settings[audience] = [...settings[audience], subscription];
  updateQuiet();
  return () => {
    settings[audience] = settings[audience].filter((other) => other !== subscription);
    updateQuiet();
  };
}

/** Sends every event to `listener`, and returns the way to stop. Events carry no arguments or values. */
export function subscribe(listener: Listener): () => void {
  if (typeof listener !== 'function') {
    throw invalidOption(
      'subscribe',
      `expected a function, got ${show(listener)}. Write subscribe((event) => ...).`,
    );
  }
  return listen('listeners', listener);
}

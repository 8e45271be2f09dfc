// The one list of layers, from the outermost to the innermost. A place without a reason could be any other.
import { type Layer, type Layers, type Plugin, plugins } from '../member/definition';
import { cloning, raw } from './clone';
import { withDeps } from './deps';
import { expiring } from './expiry';
import { failingSoftly } from './failures';
import { following } from './follow';
import { returningFailures } from './is-failure';
import { keyed } from './key';
import { named } from './named';
import { diagnosing } from './never-hits';
import { outwaitingSlowRuns } from './slow-runs';
import { tagged } from './tags';
import { timingOut } from './timeout';

const plugin =
  (name: Plugin): Layer =>
  (next, member) =>
    plugins[name]?.(next, member);

const batching: Layer = (next, member) => member.site.batching?.(next, member);

export const LAYERS: Layers = {
  optional: [
    plugin('disabled'),
    plugin('events'),
    plugin('verify'),
    // Outside `key`, which does not call the next step, and would so give one tenant another's value.
    plugin('partition'),
    keyed,
    withDeps,
    plugin('expiry'),
    // Outside `expiring`, whose time it shortens, and outside the store and batches, which call no next step at once.
    following,
    // Outside the store, which is asked with the run's tags.
    tagged,
    // Both are outside `isFailure`, since they say how a failure is shared too.
    cloning,
    raw,
    returningFailures,
    // Outside `retryAfter` and batches: another process may have the value of a key that has failed or is missing here.
    plugin('store'),
    named,
    // Outside `expiring`, whose entries it keeps longer, and outside batches, which are to leave out an id that has failed.
    failingSoftly,
    timingOut,
    expiring,
    batching,
  ],
  // They act only on arguments that are objects and on runs in progress, which no shortcut meets.
  always: [diagnosing, outwaitingSlowRuns],
};

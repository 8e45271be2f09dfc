// `isFailure`: for methods that return their errors. Such a result ends its run as a failure, and is still returned.
import type { Layer } from '../member/definition';

export const returningFailures: Layer = (next, { options: { isFailure }, meter }) =>
  isFailure && {
    learn(run, value) {
      try {
        if (isFailure(value)) return false;
      } catch (error) {
        meter.reportThrown('`isFailure`', error);
        // It may be a failure, so neither it nor what is built on it is kept.
        run.frame.addTags(undefined);
      }
      return next.learn(run, value);
    },
  };

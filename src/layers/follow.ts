// `follow`: what a member takes on from the cached calls that it makes.
import type { Layer } from '../member/definition';

export const following: Layer = (next, { options }) =>
  !options.follow && {
    begin(run) {
      run.frame.follows = false;
      return next.begin(run);
    },
  };

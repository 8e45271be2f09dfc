import type { Layer } from '../member/definition';

export const returningFailures: Layer = () => undefined;

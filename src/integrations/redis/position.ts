/** A point in the history of one set of markers. Its clock rises by one with each batch of invalidations. */
export interface Position {
  readonly epoch: string;
  readonly clock: number;
}

export const NOWHERE: Position = { epoch: '0', clock: 0 };

/** Replies, messages and leases all begin with one. */
export function positionIn(text: unknown): Position {
  const words = String(text);
  const space = words.indexOf(' ');
  return { epoch: words.slice(0, space), clock: parseInt(words.slice(space + 1), 10) };
}

export function hasReached(at: Position, goal: Position): boolean {
  return at.epoch === goal.epoch && at.clock >= goal.clock;
}

export function positionArguments({ epoch, clock }: Position): string[] {
  return [epoch, `${clock}`];
}

import { clock } from '../cache/clock';
import type { LoadingCache } from '../flight/loading-cache';
import { remoteFor } from '../flight/policy';
import { Run } from '../flight/run';
import { deliver, refresh, start } from '../flight/start';
import type { Key } from '../keys/key';
import { signalsIn } from '../keys/signals';
import { settings } from '../observe/meter';
import type { Member } from './member';

function joinableRun(member: Member, cache: LoadingCache, key: Key): Run | undefined {
  const run = cache.runs?.get(key);
  if (!run?.isCurrent()) return undefined;
  // A promise's callers can wait to learn whether an invalidation touched the result. These cannot.
  const mustBeSure = member.feedsTags || (run.watching && member.kind === 'observable');
  return mustBeSure && run.since !== clock.now ? undefined : run;
}

function newRun(
  member: Member,
  cache: LoadingCache | undefined,
  key: Key,
  self: unknown,
  args: unknown[],
  hasSignal: boolean,
): Run {
  const run = new Run(member, cache, key, self, args).open();
  if (hasSignal) run.controller = new AbortController();
  return run;
}

/** The pipeline of every call: a fresh value, a stale one, a run in progress, or a new run. */
export function call(member: Member, self: unknown, args: unknown[]): unknown {
  if (!settings.enabled && member.memoizes) return member.method.apply(self, args);
  const { meter } = member.limits;
  let signals: AbortSignal[] | undefined;
  let cache: LoadingCache | undefined;
  let key: Key;
  try {
    signals = signalsIn(args);
    key = member.keyFor(self, args);
    cache = member.cacheFor(self);
  } catch (error) {
    meter.reportThrown('`key`, `deps` or reading the arguments', error);
  }

  const aborted = signals?.find((signal) => signal.aborted);
  if (aborted && member.kind === 'promise') return Promise.reject(aborted.reason);
  // Others may have no promise to reject, so the method is left to answer its caller's own signal.
  if (aborted || !cache)
    return start(newRun(member, undefined, key, self, args, !!signals && !aborted), signals);

  const trusted = remoteFor(member)?.trusts(member) ?? true;
  const grace = member.kind === 'value' ? 0 : member.options.staleWhileRevalidate;
  const entry = trusted ? cache.find(key, grace) : undefined;
  if (entry) {
    const stale = grace > 0 && Date.now() >= (entry.life?.freshUntil ?? Infinity);
    cache.touch(entry);
    if (!stale) meter.hits++;
    else {
      meter.staleHits++;
      if (!joinableRun(member, cache, key)) refresh(newRun(member, cache, key, self, args, !!signals));
    }
    meter.announce(stale ? 'stale' : 'hit');
    return deliver(member, cache, entry);
  }

  const run = joinableRun(member, cache, key);
  if (run) {
    const result = run.join!(signals, run.watching ? call.bind(undefined, member, self, args) : undefined);
    meter.joins++;
    meter.announce('join');
    return result;
  }
  return start(newRun(member, cache, key, self, args, !!signals), signals);
}

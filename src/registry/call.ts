import { clock } from '../cache/clock';
import type { LoadingCache } from '../flight/loading-cache';
import { trustsMemory } from '../flight/policy';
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

/** The answer to a call: a fresh value, a stale one, or a share in a run. Failing those, the Run to start. */
export function lookUp(member: Member, self: unknown, ...args: unknown[]): unknown {
  if (!settings.enabled && member.memoizes) return member.method.apply(self, args);
  const { meter } = member;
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
  if (aborted || !cache) return new Run(member, undefined, key, self, args).open(signals);

  const grace = member.kind === 'value' ? 0 : member.options.staleWhileRevalidate;
  const entry = trustsMemory(member) ? cache.find(key, grace) : undefined;
  if (entry) {
    const stale = grace > 0 && Date.now() >= (entry.life?.freshUntil ?? Infinity);
    cache.touch(entry);
    if (!stale) meter.hits++;
    else {
      meter.staleHits++;
      if (!joinableRun(member, cache, key)) refresh(new Run(member, cache, key, self, args).open(signals));
    }
    meter.announce(stale ? 'stale' : 'hit');
    return deliver(member, cache, entry);
  }

  const run = joinableRun(member, cache, key);
  if (run) {
    const result = run.join!(signals, run.watching ? call.bind(undefined, member, self, ...args) : undefined);
    meter.joins++;
    meter.announce('join');
    return result;
  }
  return new Run(member, cache, key, self, args).open(signals);
}

/** The pipeline of every call. `lookUp` returns before the method runs, which leaves more stack to a recursion. */
export function call(member: Member, self: unknown, ...args: unknown[]): unknown {
  const answer = lookUp(member, self, ...args);
  return answer instanceof Run ? start(answer) : answer;
}

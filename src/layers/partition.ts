// `configure({ partition })`, and the option `partition: false`: each tenant has keys of its own.
import { currentFrame } from '../context/context';
import type { Call } from '../kernel/steps';
import { isToken, keyText, type Token } from '../keys/key';
import { inPartition, partitionIn } from '../keys/pattern';
import { keyOf } from '../keys/tokenize';
import type { Layer } from '../member/definition';
import { setUpFault } from '../support/errors';
import { settings, shared } from '../support/shared';
import { checkPicked, checkText } from '../values/slips';

const state = shared('partition', { isBeingRead: false, hasExemptMember: false });

const IN_CALLBACK =
  'it is called by `partition`, so it can have no partition there, and runs uncached. Give it `partition: false`.';
const CHANGED =
  'its partition changed while a call was under way, so the result was neither shared nor kept, and no method was ' +
  'started for it afterwards. Give each tenant a context of its own, as with AsyncLocalStorage.run, and do not change that.';
const CROSSED =
  'it has `partition: false` but called a partitioned member, so its result was neither shared nor kept. ' +
  'Remove `partition: false`, or add it to the members that this one calls.';

const MOST_TEXTS = 1000;
const texts = new Map<Token, string>();

/** The keys of a tenant share one string, which saves memory, and hashing and comparing it in each call. */
function textOf(partition: Token): string {
  let text = texts.get(partition);
  if (text !== undefined) return text;
  if (texts.size === MOST_TEXTS) texts.clear();
  texts.set(partition, (text = keyText(partition)));
  return text;
}

/** The caller's partition as one token, if there are partitions. */
export function currentPartition(portable: boolean): Token {
  const { partition } = settings;
  if (!partition) return undefined;
  if (state.isBeingRead) throw setUpFault('MEMOKIT_PARTITION', IN_CALLBACK);
  state.isBeingRead = true;
  try {
    const value = partition();
    // A store knows every partition by its text. In memory only those need it that are no token, and it is marked there.
    const isUnmarked = typeof value === 'string' ? value.charCodeAt(0) > 0 : value !== undefined;
    if (!portable && isUnmarked && isToken(value)) return value;
    if (portable && isToken(value)) return textOf(value);
    checkPicked('partition', value, partition, partition);
    const text = keyText(keyOf([value], portable));
    return portable ? text : `\0${text}`;
  } finally {
    state.isBeingRead = false;
  }
}

function errorIfMoved({ member: { meter, isPortable }, key }: Call): Error | undefined {
  const before = settings.partition && partitionIn(key);
  // While the callback is being read, asking it again would fail.
  if (before === undefined || state.isBeingRead) return undefined;
  try {
    const now = currentPartition(isPortable);
    // A callback that gives something new each time shares nothing anyway.
    if (now === before || now !== currentPartition(isPortable)) return undefined;
  } catch {
    // It gave a partition when the call was made, so that is gone.
  }
  meter.reportOnce('MEMOKIT_PARTITION', CHANGED, CHANGED);
  return meter.error('MEMOKIT_PARTITION', CHANGED);
}

/** A run that calls a partitioned member may give one tenant's result. That matters only under `partition: false`. */
function markCallingRun(): void {
  const frame = state.hasExemptMember && currentFrame();
  if (frame) frame.sawPartition = true;
}

const inOnePartition: Layer = (next, { meter, isPortable }) => ({
  key(...args) {
    markCallingRun();
    return inPartition(currentPartition(isPortable), next.key.apply(this, args));
  },
  moved: errorIfMoved,
  miss(call, run) {
    const partition = partitionIn(call.key);
    // A job without a tenant has `undefined` in its partition, so the only slip is the text of an object.
    if (!run && typeof partition === 'string' && partition.includes('[object '))
      checkText(meter, 'its partition', partition.replaceAll('undefined', ''), []);
    return next.miss(call, run);
  },
  begin(run) {
    markCallingRun();
    return next.begin(run);
  },
});

const inAllPartitions: Layer = (next, { meter }) => ({
  // An Observable gives out its values before it is known whether they are one tenant's.
  miss: (call, run) => next.miss(call, run?.kind === 'observable' ? undefined : run),
  settle(run, outcome) {
    const isReported = !outcome.failed && run.frame.sawPartition && run.hasSlot();
    if (isReported) meter.reportOnce('MEMOKIT_PARTITION', CROSSED);
    return next.settle(run, outcome);
  },
});

export const partitioning: Layer = (next, member) => {
  state.hasExemptMember ||= !member.options.partition;
  return (member.options.partition ? inOnePartition : inAllPartitions)(next, member);
};

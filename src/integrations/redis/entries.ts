// The reads and writes of one slot of Redis: what their scripts are sent, and what the replies mean.
import { Buffer } from 'node:buffer';
import type { ReadRequest, ReadResult, StoredEntry } from '../../cluster/store';
import { concealed } from './concealing';
import { digest, joinTags, parseEntry, splitTags } from './format';
import { Gatherer } from './gather';
import type { Markers } from './markers';
import { READ, RENEW, WRITE } from './scripts';

interface Write {
  readonly id: string;
  readonly lease: string;
  readonly tags: readonly string[];
  readonly commonTags?: readonly string[] | undefined;
  readonly entry?: StoredEntry | undefined;
  readonly declined?: boolean;
}

type Renewal = Pick<Write, 'id' | 'lease'>;

/** How the script answers for an entry whose list of tags was not among its keys. */
const NEEDS_LIST = 'list:';

/** A write needs the age of its lease, so the time at which it was asked for travels after this. */
const ASKED_AT = '@';

function tokenIn(lease: string): string {
  const end = lease.indexOf(ASKED_AT);
  return end < 0 ? lease : lease.slice(0, end);
}

/**
 * Most leases end this soon, and a waiter's first polls find that. Subscribing would take it four commands, and on a
 * cluster each message goes to every node. So it listens only after this long, and only an older lease says that it ends.
 */
export const SHORT_LEASE_MS = 25;

type Lists = Map<Write['commonTags'], { name: string; text: string }>;

/** The lists that several of the writes have in common. */
function listsIn(writes: Write[]): Lists {
  const seen = new Set<readonly string[]>();
  const lists: Lists = new Map();
  for (const { commonTags } of writes) {
    if (!commonTags || lists.has(commonTags)) continue;
    if (seen.has(commonTags)) {
      const text = joinTags(commonTags);
      lists.set(commonTags, { name: digest(text), text });
    }
    seen.add(commonTags);
  }
  return lists;
}

function listsAtEndOf(reply: unknown[], names: string[]): Map<string, string[] | undefined> {
  return new Map(reply.slice(-names.length).map((text, i) => [names[i], splitTags(String(text))]));
}

export class Entries {
  /** Writes go first, since a read may be for a lease that this process has just given up. */
  private readonly flush = (): void => {
    for (const gatherer of [this.writes, this.renewals, this.reads]) gatherer.flush();
  };
  readonly reads: Gatherer<ReadRequest, ReadResult> = new Gatherer((all) => this.read(all, []), this.flush);
  readonly writes: Gatherer<Write, boolean> = new Gatherer((all) => this.write(all), this.flush);
  readonly renewals: Gatherer<Renewal, boolean> = new Gatherer((all) => this.renew(all), this.flush);
  private readonly restampRank: string;

  constructor(
    private readonly markers: Markers,
    maxMarkers: number,
    private readonly leaseChannels: string,
    private readonly onForgotten: () => void,
  ) {
    this.restampRank = `${-Math.ceil(maxMarkers / 4)}`;
  }

  private keysOf(commands: { id: string }[], listNames: string[]): string[] {
    const keys = [];
    for (const { id } of commands) keys.push(this.markers.entryKey(id), this.markers.leaseKey(id));
    for (const name of listNames) keys.push(this.markers.listKey(name));
    return keys;
  }

  /** A script may touch only the keys that it was given, so entries that turn out to have a list are read again. */
  private async read(requests: ReadRequest[], listNames: string[]): Promise<ReadResult[]> {
    const askedAt = Math.floor(performance.now());
    const tagTexts = [];
    let fields = '';
    for (const { maxAge, seize, tags } of requests) {
      const text = joinTags(tags);
      tagTexts.push(text);
      fields += `${seize ? -1 : Math.min(maxAge, Number.MAX_SAFE_INTEGER)}\t${text}\t`;
    }
    const args = [`${requests.length}`, fields, this.restampRank];
    const reply = await this.markers.run(READ, this.keysOf(requests, listNames), args);

    const lists = listNames.length ? listsAtEndOf(reply, listNames) : undefined;
    const again: [index: number, listName: string][] = [];
    const results: ReadResult[] = [];
    for (let i = 0; i < requests.length; i++) {
      const text = String(reply[2 * i + 1] || '');
      const ageAndLease = Number(reply[2 * i + 2]);
      const entry = text
        ? parseEntry(text, Math.floor(ageAndLease / 2), requests[i], tagTexts[i], lists)
        : undefined;
      if (text === 'forgotten') this.onForgotten();
      if (!entry && text.startsWith(NEEDS_LIST)) again.push([i, text.slice(NEEDS_LIST.length)]);
      const lease = ageAndLease % 2 ? `${reply[0]}${i + 1}${ASKED_AT}${askedAt}` : undefined;
      results.push({ lease, entry, unreadable: text === 'unreadable' });
    }
    if (again.length === 0) return results;
    this.markers.onProgress();
    const [rest, names] = [again.map(([i]) => requests[i]), new Set(again.map(([, name]) => name))];
    (await this.read(rest, [...names])).forEach((result, i) => (results[again[i][0]] = result));
    return results;
  }

  private async write(writes: Write[]): Promise<boolean[]> {
    const lists = listsIn(writes);
    const now = performance.now();
    let fields = '';
    for (const { text } of lists.values()) fields += `${text}\t`;
    for (const { id, lease, tags, commonTags, entry, declined } of writes) {
      const token = tokenIn(lease);
      const age = Math.ceil(now - Number(lease.slice(token.length + 1)));
      const waking = declined ? `${id}\tdeclined` : age < SHORT_LEASE_MS ? '\t' : `${id}\tended`;
      const list = commonTags && lists.get(commonTags);
      const tagText = joinTags(commonTags && !list ? [...tags, ...commonTags] : tags);
      const times = entry ? `${Math.ceil(entry.ttl)}\t${Math.ceil(entry.keepFor)}` : '\t';
      const value = entry?.value ?? '';
      fields += `${token}\t${age}\t${list?.name ?? ''}\t${waking}\t${times}\t`;
      fields += `${Buffer.byteLength(value)}\t${tagText}\t${value}\t`;
    }
    const listNames = [...lists.values()].map(({ name }) => name);
    const args = [`${writes.length}`, concealed(fields), this.leaseChannels];
    const reply = await this.markers.run(WRITE, this.keysOf(writes, listNames), args);
    return reply.map((valid) => Number(valid) === 1);
  }

  private async renew(leases: Renewal[]): Promise<boolean[]> {
    const keys = leases.map(({ id }) => this.markers.leaseKey(id));
    const tokens = leases.map(({ lease }) => tokenIn(lease));
    return (await this.markers.run(RENEW, keys, tokens)).map((renewed) => Number(renewed) === 1);
  }
}

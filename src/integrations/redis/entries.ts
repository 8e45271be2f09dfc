// The reads and writes of one slot of Redis: what their script is sent, and what its reply means.
import { Buffer } from 'node:buffer';
import type { ReadRequest, ReadResult, StoredEntry } from '../../cluster/store';
import { concealed } from './concealing';
import { EXCHANGE, RENEW } from './entry-scripts';
import { digest, joinTags, parseEntry, splitTags } from './format';
import { Gatherer } from './gather';
import type { Markers } from './markers';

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

type Command = ReadRequest | Write;
/** For a write, whether it passed the fence. */
type Result = ReadResult | boolean;

const isWrite = (command: Command): command is Write => 'lease' in command;

type Lists = Map<Write['commonTags'], { name: string; text: string }>;

/** The lists that several of the writes have in common. Most scripts have none. */
function listsIn(writes: Write[]): Lists | undefined {
  let seen: Set<readonly string[]> | undefined;
  let lists: Lists | undefined;
  for (const { commonTags } of writes) {
    if (!commonTags?.length || lists?.has(commonTags)) continue;
    if (seen?.has(commonTags)) {
      const text = joinTags(commonTags);
      (lists ??= new Map()).set(commonTags, { name: digest(text), text });
    }
    (seen ??= new Set()).add(commonTags);
  }
  return lists;
}

function listsAtEndOf(reply: unknown[], names: string[]): Map<string, string[] | undefined> {
  return new Map(reply.slice(-names.length).map((text, i) => [names[i], splitTags(String(text))]));
}

const fieldsOfRead = ({ seize, maxAge }: ReadRequest, tagText: string): string =>
  `${seize ? -1 : Math.min(maxAge, Number.MAX_SAFE_INTEGER)}\t${tagText}\t`;

function fieldsOfWrite(write: Write, lists: Lists | undefined, now: number): string {
  const { id, lease, tags, commonTags, entry, declined } = write;
  const token = tokenIn(lease);
  const age = Math.ceil(now - Number(lease.slice(token.length + 1)));
  const waking = declined ? `${id}\tdeclined` : age < SHORT_LEASE_MS ? '\t' : `${id}\tended`;
  const list = lists?.get(commonTags);
  const tagText = joinTags(commonTags && !list ? [...tags, ...commonTags] : tags);
  const times = entry ? `${Math.ceil(entry.ttl)}\t${Math.ceil(entry.keepFor)}` : '\t';
  const value = entry?.value ?? '';
  const head = `\t${token}\t${age}\t${list?.name ?? ''}\t${waking}\t${times}\t`;
  return `${head}${Buffer.byteLength(value)}\t${tagText}\t${value}\t`;
}

export class Entries {
  /** A write ends a lease, for which other processes may be waiting, so only reads are held. */
  private readonly commands = new Gatherer(
    (all: Command[]) => this.exchange(all),
    (command) => !isWrite(command),
  );
  readonly renewals = new Gatherer((all: Renewal[]) => this.renew(all));
  private readonly restampRank: string;

  constructor(
    private readonly markers: Markers,
    maxMarkers: number,
    private readonly leaseChannels: string,
    private readonly onForgotten: () => void,
  ) {
    this.restampRank = `${-Math.ceil(maxMarkers / 4)}`;
  }

  read(request: ReadRequest): Promise<ReadResult> {
    return this.commands.add(request) as Promise<ReadResult>;
  }

  write(write: Write): Promise<boolean> {
    return this.commands.add(write, write.entry?.value.length) as Promise<boolean>;
  }

  /** A script may touch only the keys that it was given, so entries that turn out to have a list are read again. */
  private async exchange(commands: Command[], toFetch?: string[]): Promise<Result[]> {
    const now = performance.now();
    const tagTexts = commands.map((command) => (isWrite(command) ? '' : joinTags(command.tags)));
    const reply = await this.send(commands, tagTexts, now, toFetch);

    const lists = toFetch && listsAtEndOf(reply, toFetch);
    const again: [index: number, listName: string][] = [];
    const results = commands.map((command, i): Result => {
      if (isWrite(command)) return Number(reply[2 * i + 2]) === 1;
      const text = String(reply[2 * i + 1] || '');
      const ageAndLease = Number(reply[2 * i + 2]);
      const age = Math.floor(ageAndLease / 2);
      const entry = text ? parseEntry(text, age, command, tagTexts[i], lists) : undefined;
      if (text === 'forgotten') this.onForgotten();
      if (!entry && text.startsWith(NEEDS_LIST)) again.push([i, text.slice(NEEDS_LIST.length)]);
      const lease = ageAndLease % 2 ? `${reply[0]}${i + 1}${ASKED_AT}${Math.floor(now)}` : undefined;
      return { lease, entry, unreadable: text === 'unreadable' };
    });
    if (again.length === 0) return results;
    this.markers.onProgress();
    const [rest, names] = [again.map(([i]) => commands[i]), new Set(again.map(([, name]) => name))];
    (await this.exchange(rest, [...names])).forEach((result, i) => (results[again[i][0]] = result));
    return results;
  }

  /** `tagTexts` has the tags of each read. */
  private send(
    commands: Command[],
    tagTexts: string[],
    now: number,
    toFetch: string[] = [],
  ): Promise<unknown[]> {
    const { markers } = this;
    const writes = commands.filter(isWrite);
    const toStore = listsIn(writes);
    const keys = [];
    let fields = '';
    for (const { id } of commands) keys.push(markers.entryKey(id), markers.leaseKey(id));
    for (const { name, text } of toStore?.values() ?? toFetch.map((name) => ({ name, text: '' }))) {
      keys.push(markers.listKey(name));
      fields += `${text}\t`;
    }
    for (const [i, command] of commands.entries())
      fields += isWrite(command) ? fieldsOfWrite(command, toStore, now) : fieldsOfRead(command, tagTexts[i]);
    const argument = writes.length > 0 ? concealed(fields) : fields;
    return markers.run(EXCHANGE, keys, [
      `${commands.length}`,
      argument,
      this.restampRank,
      this.leaseChannels,
    ]);
  }

  private async renew(leases: Renewal[]): Promise<boolean[]> {
    const keys = leases.map(({ id }) => this.markers.leaseKey(id));
    const tokens = leases.map(({ lease }) => tokenIn(lease));
    return (await this.markers.run(RENEW, keys, tokens)).map((renewed) => Number(renewed) === 1);
  }
}

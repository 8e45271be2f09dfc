const LEASE_MS = 3000;

/** What Redis and its scripts do, as the `Store` interface describes it. */
class Server {
  clock = 0;
  markers = new Map();
  entries = new Map();
  leases = new Map();
  private leasesGiven = 0;

  stands(since, tags) {
    return !tags.some((tag) => this.markers.get(tag) > since);
  }

  entry(id) {
    const entry = this.entries.get(id);
    const age = Date.now() - entry?.storedAt;
    return age < entry?.keepFor && this.stands(entry.since, entry.tags) ? { ...entry, age } : undefined;
  }

  lease(id) {
    const lease = this.leases.get(id);
    return lease?.until > Date.now() ? lease : undefined;
  }

  read({ id, tags, maxAge, seize }) {
    const [entry, held] = [this.entry(id), this.lease(id)];
    if (!seize && (entry?.age < Math.min(entry?.ttl, maxAge) || (held && this.stands(held.since, tags))))
      return { entry };
    const token = `${this.clock} ${++this.leasesGiven}`;
    this.leases.set(id, { token, since: this.clock, until: Date.now() + LEASE_MS });
    return { entry, lease: token };
  }

  renew(id, token) {
    const lease = this.lease(id);
    if (lease?.token === token) lease.until = Date.now() + LEASE_MS;
    return lease?.token === token;
  }

  write(id, token, tags, entry) {
    const lease = this.lease(id);
    if (lease?.token !== token) return false;
    this.leases.delete(id);
    const { since } = lease;
    if (!this.stands(since, tags)) return false;
    if (entry) this.entries.set(id, { ...entry, tags: [...tags], since, storedAt: Date.now() });
    return true;
  }

  invalidate(tags) {
    this.clock++;
    for (const tag of tags) this.markers.set(tag, this.clock);
    return this.clock;
  }
}

/** One process's way to a server. Commands, replies and messages each keep their order, and move when they are told to. */
export class SimulatedStore {
  timeout = 250;
  server = new Server();
  /** The latest read of each entry. */
  requests = new Map();
  isCut = false;
  /** The server's clock up to which the process knows of every invalidation by others. */
  heard = 0;
  private commands = [];
  private replies = [];
  private messages = [];
  private watcher;

  digest = (text) => text;
  serialize = JSON.stringify;
  deserialize = JSON.parse;
  read = (request) => (this.requests.set(request.id, request), this.send(() => this.server.read(request)));
  renew = (...args) => this.send(() => this.server.renew(...args));
  write = (...args) => this.send(() => this.server.write(...args));
  invalidate = (tags) => this.send(() => this.server.invalidate(tags));
  ping = () => this.send(() => {});
  watch = (watcher) => (this.watcher = watcher);
  close = () => this.watcher.closing();

  async sync() {
    const clock = await this.send(() => this.server.clock);
    if (this.isCut) throw new Error('cut off');
    while (this.messages[0]?.clock <= clock) this.deliverMessage();
  }

  /** Returns the server's clock after it. */
  invalidateElsewhere(tags) {
    const clock = this.server.invalidate(tags);
    this.messages.push({ clock, tags });
    return clock;
  }

  deliverCommand() {
    const { command, resolve } = this.commands.shift() ?? {};
    if (command) this.replies.push(resolve.bind(undefined, command()));
  }

  deliverReply() {
    this.replies.shift()?.();
  }

  deliverMessage() {
    if (this.isCut || this.messages.length === 0) return;
    const { clock, tags } = this.messages.shift();
    this.heard = clock;
    this.watcher.invalidated(tags);
  }

  /** Returns whether any command or reply was under way. */
  roundTrip() {
    const isBusy = this.commands.length + this.replies.length > 0;
    while (this.commands.length) this.deliverCommand();
    while (this.replies.length) this.deliverReply();
    return isBusy;
  }

  private send(command) {
    if (this.isCut) return Promise.reject(new Error('cut off'));
    return new Promise((resolve) => this.commands.push({ command, resolve }));
  }
}

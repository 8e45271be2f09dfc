import { createHash } from 'node:crypto';
import { deferred } from '../support';
import { RedisServer } from '../support/redis-server.cjs';
import { pick, play } from '../support/schedules';
import { loadCopy, loadRelease } from './copies';
import { Network } from './network';

const BOUND_MS = 2000;
const FILLERS = Array.from({ length: 40 }, (_, i) => `filler ${i}`);
const LEVELS = ['row', 'section', 'page', 'site'];

const asError = (thrown) => Object.assign(new Error('failed'), thrown);

/** Makes up for what this world uses, and a release lacks. */
function adapted(copy) {
  const { batch, memoize, redisStore, release } = copy;
  if (release === '0.1')
    return { ...copy, redisStore: (client, { timeout }) => redisStore(client, { timeout }) };
  // 0.2 does not follow the promises in a batch's result, but a run takes on the tags of a member that it calls.
  const settled = (method) => (keys) => Promise.all(method(keys).map((promise) => promise.catch(asError)));
  const addTags = memoize(() => 0, { tags: (...tags) => tags });
  return { ...copy, addTags, batch: (method, options) => batch(settled(method), options) };
}

/** A key in `cache` that the stored format puts on shard `place`, of two or of three. */
function keyAt(place, cache, key) {
  const isThere = (text) =>
    parseInt(createHash('sha256').update(`${cache} "${text}"`).digest('hex').slice(0, 8), 16) % 6 === place;
  while (!isThere(key)) key += '+';
  return key;
}

/** Processes whose members are built on each other in levels, and a history. `order` numbers the events. */
class ProcessesWorld {
  order = 0;
  versions = { a: 0, b: 0 };
  runs = [];
  callers = [];
  writes = [];
  problems = [];
  /** How often the method of each level has run, in all processes. */
  computed = LEVELS.map(() => 0);

  /** `places` has the shard of each level's entries. */
  constructor(network, copies, { shards, ...options }) {
    Object.assign(this, { network, options });
    this.processes = copies.map((copy, i) => this.start(copy, shards[i]));
  }

  start(copy, shards) {
    const { maxMarkers, timeout } = this.options;
    const client = this.network.newClient();
    const store = copy.redisStore(client, { shards, maxMarkers, timeout });
    const onError = ({ code, message }) => /STORE|REFRESH_FAILED/.test(code) || this.problems.push(message);
    copy.configure({ store, onError });
    const slots = ['hub', ...Array.from({ length: shards > 1 ? shards : 0 }, (_, i) => `${i}/${shards}`)];
    return {
      copy,
      client,
      store,
      shards,
      lanes: slots.map((slot) => client.lane(slot)),
      ...this.define(copy),
    };
  }

  /** With tagging by `list`, each level is a batch that is asked for pairs, and has enough tags to store them once. */
  define({ addTags, batch, cacheOf, memoize }) {
    const { tagging } = this.options;
    const load = (key) => {
      if (tagging === 'addTags' || tagging === 'list') addTags(key, ...(tagging === 'list' ? FILLERS : []));
      return this.load(key);
    };
    const ofRow = { ...this.optionsOf('row'), tags: tagging === 'tags' ? (key) => [key] : undefined };
    const member = (method, options) => {
      const memoized =
        tagging === 'list' ? batch((keys) => keys.map(method), options) : memoize(method, options);
      const firstOfPair = async (key) => (await memoized([key[0], `${key[0]}2`]))[0];
      return Object.assign(tagging === 'list' ? firstOfPair : (key) => memoized(key), {
        cache: cacheOf(memoized),
      });
    };
    const levels = [member(load, ofRow)];
    for (const [i, name] of LEVELS.slice(1).entries())
      levels.push(member(async (key) => (this.computed[i + 1]++, levels[i](key)), this.optionsOf(name)));
    return { levels, rows: levels[0].cache };
  }

  optionsOf(name) {
    const { places, local, version, section } = this.options;
    const key = (key) =>
      keyAt(places[LEVELS.indexOf(name)], `["${name}"]${version ? `"${version}"` : ''}`, key);
    const options = { scope: 'cluster', name, ttl: '1h', local, ...(version && { version }), key };
    if (name !== 'section' || !section) return options;
    return section === 'in memory' ? {} : { ...options, ttl: 50, [section]: '1h' };
  }

  /** A process that ends with invalidations unsent loses them, so such a one goes on. */
  restart(index) {
    const process = this.processes[index];
    if (this.writes.some((write) => write.process === process && !write.arrived)) return;
    this.hasRestarted = true;
    process.client.channels.clear();
    void process.store.close();
    this.processes[index] = this.start(process.copy, process.shards);
  }

  load(key) {
    this.computed[0]++;
    const run = { ...deferred(), value: { key, version: this.versions[key] } };
    if (this.backend === 'slow') this.runs.push(run);
    else if (this.backend === 'failing') run.reject(run.value);
    else run.resolve(run.value);
    return run.promise;
  }

  setBackend(state) {
    this.backend = state;
  }

  settle(index) {
    const [run] = this.runs.splice(index % this.runs.length, 1);
    run?.resolve(run.value);
  }

  /** There 0.2 can keep an old value from the third level on, and after a failover from the second. */
  hasReleaseOnShards() {
    return this.processes.some(({ copy, shards }) => copy.release && shards > 1);
  }

  /** 0.1 follows no inner tags. */
  topLevelFor({ copy }) {
    return copy.release === '0.1' ? 0 : this.hasReleaseOnShards() ? 1 : Infinity;
  }

  /** No release has `invalidateAll`. 0.1 knows no refresh, and 0.2 takes none to another number of shards. */
  canWrite(writer, how) {
    const releases = this.processes.flatMap(({ copy }) => copy.release ?? []);
    if (how === 'all') return !writer.copy.release;
    if (how !== 'refresh' || releases.length === 0) return true;
    return !releases.includes('0.1') && this.processes.every(({ shards }) => shards === writer.shards);
  }

  call(index, wantedLevel, key) {
    const process = this.processes[index];
    const level = Math.min(wantedLevel, this.topLevelFor(process));
    const caller = { process, level, key, at: ++this.order, time: Date.now() };
    this.callers.push(caller);
    process.levels[level](key).then(
      (value) => (caller.outcome = { value }),
      (error) => (caller.outcome = { error }),
    );
  }

  /** An invalidation by member reaches only the rows. A refresh counts as one once it has succeeded. */
  write(index, key, how) {
    const process = this.processes[index];
    const { rows, copy } = process;
    // Nothing orders a value from `set` and another process's write, and it has no tag that only a run would add.
    if (this.writes.some((it) => it.how === 'set' && !it.arrived && it.process !== process)) return;
    if (how === 'set' && this.options.tagging !== 'tags') return;
    if (!this.canWrite(process, how)) return;
    const write = { process, key, how, isByMember: how in rows, version: ++this.versions[key] };
    const made = () => {
      if (!this.processes.includes(process)) return;
      this.writes.push(Object.assign(write, { at: ++this.order }));
      this.awaitArrival(write);
    };
    if (how === 'refresh') return void rows.refresh(key).then(made, () => {});
    if (how === 'set') rows.set([key], { key, version: write.version });
    else if (write.isByMember) rows[how](key);
    else if (how === 'all' || !this.options.tagging) copy.invalidateAll();
    else copy.invalidateTags(key);
    made();
  }

  awaitArrival(write) {
    write.process.copy.propagated().then(
      () => (write.arrived ??= { at: ++this.order, time: Date.now() }),
      () => {},
    );
  }

  /** Without a `slot` it strikes all of the process's lanes. */
  fault(index, slot, fault) {
    const { lanes } = this.processes[index];
    for (const lane of slot === undefined ? lanes : [pick(lanes, slot)]) lane.fault = fault;
    this.hadFault = true;
  }

  heal() {
    for (const lane of this.network.lanes()) lane.fault = undefined;
  }

  /** Lets a lane that is held up take a step. Slot 0 is the hub, and the shards follow. */
  async pass(index, slot) {
    await this.drain();
    await this.network.step([this.processes[index].lanes[slot]], null);
    await this.drain();
  }

  /** Lets one of the lanes that are held up take a step. */
  async trickle(index) {
    await this.drain();
    const lane = pick(
      this.network.lanes().filter((lane) => lane[lane.fault]?.length),
      index,
    );
    if (lane) await this.network.step([lane], null);
    await this.drain();
  }

  step() {
    return this.network.step();
  }

  drain() {
    return this.network.drain();
  }

  tick(ms) {
    return this.network.tick(ms);
  }

  async callAndDrain(...args) {
    this.call(...args);
    await this.drain();
  }

  async callEverywhere(level, key) {
    for (const index of this.processes.keys()) await this.callAndDrain(index, level, key);
  }

  async loseMarkers(slot) {
    const markers = await this.network.markersAt(slot);
    if (markers) await this.network.redis.del(markers);
  }

  /** The first time a slot's replica stops following, and the second time it takes over with what it has. */
  async failOver(slot) {
    const { restore } = this;
    this.restore = restore ? undefined : await this.network.snapshot(slot);
    this.hasLostWrites ||= !!restore;
    await restore?.();
  }

  /** Resolves once all has healed, every call has its answer and every invalidation has arrived. */
  async calmDown() {
    this.heal();
    this.setBackend('quick');
    while (this.runs.length) this.settle(0);
    const unarrived = () => this.writes.filter(({ arrived }) => !arrived);
    const isBusy = () => unarrived().length || this.callers.some(({ outcome }) => !outcome);
    for (let ms = 0; ms < 10_000 && isBusy(); ms += 200) {
      for (const write of unarrived()) this.awaitArrival(write);
      await this.tick(200);
    }
    if (unarrived().length) this.problems.push('an invalidation never arrived');
  }

  async finish() {
    await this.calmDown();
    await this.tick(BOUND_MS);
    this.calmAt = this.order;
    for (const index of this.processes.keys())
      for (const level of LEVELS.keys()) for (const key of 'ab') this.call(index, level, key);
    await this.calmDown();
    const closed = this.processes.map(({ store }) => store.close());
    await this.drain();
    await Promise.all(closed);
    jest.clearAllTimers();
    await this.network.reset();
  }

  violations() {
    return [...this.problems, ...this.callers.flatMap((caller) => this.faultOf(caller) ?? [])];
  }

  faultOf(caller) {
    const { key, level, outcome } = caller;
    if (!outcome) return 'a caller never settled';
    if ((outcome.value ?? outcome.error).key?.[0] !== key) return "a caller got another call's outcome";
    const isMissed = (write) =>
      write.key === key && write.version > outcome.value?.version && !(write.isByMember && level > 0);
    const missed = this.writes.find((write) => isMissed(write) && this.isDue(write, caller));
    return missed && 'an invalidated value came back';
  }

  /** Whether docs/redis.md promises that the write has reached the caller. */
  isDue({ process: writer, at, arrived }, caller) {
    const { local, section, tagging } = this.options;
    const { process, level } = caller;
    const mayStayLost =
      this.hasRestarted || writer.copy.release === '0.1' || (level > 0 && this.hasReleaseOnShards());
    if (caller.at > this.calmAt) return !(this.hasLostWrites && mayStayLost);
    if (this.hasLostWrites) return false;
    if (writer === process) return at < caller.at;
    const hasSameShards = writer.shards === process.shards;
    const usesSection = level > 0 && section === 'in memory';
    if (this.hadFault && (!hasSameShards || (usesSection && !tagging))) return false;
    const skipsMemory = !local && !usesSection && hasSameShards;
    return skipsMemory ? arrived?.at < caller.at : arrived?.time + BOUND_MS <= caller.time;
  }
}

/** The steps after which the processes have started, and one of them has cached a level. */
export const filled = (level) => [
  ['tick', 300],
  ['callAndDrain', 2, level, 'a'],
];

/** Gives the tests of a file a Redis, fake timers and three processes. `releases` names those that run an older memokit. */
export function useProcesses() {
  const loaded = {};
  const copyFor = (index, release) =>
    (loaded[[index, release]] ??= release ? adapted(loadRelease(release)) : loadCopy());
  let server, network;
  beforeAll(async () => {
    server = await RedisServer.start();
    network = await Network.connect(server.port);
  });
  beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
  afterAll(() => {
    network?.end();
    return server?.stop();
  });
  const worldWith = ({ releases = [], ...options }) =>
    new ProcessesWorld(
      network,
      [0, 1, 2].map((i) => copyFor(i, releases[i])),
      options,
    );
  async function check(options, script) {
    const world = worldWith(options);
    const unhandled = await play(world, script);
    expect([...world.violations(), ...unhandled]).toEqual([]);
  }
  return { worldWith, check };
}

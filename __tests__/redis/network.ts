import { EventEmitter } from 'node:events';
import { Redis } from 'ioredis';
import { flush } from '../support';
import { pick } from '../support/schedules';

/** Entries and leases age by Redis's clock, which has to follow the fake one. */
const AGE_KEYS = `for _, key in ipairs(redis.call('KEYS', '*')) do
  local left = redis.call('PTTL', key)
  if left > 0 then redis.call('PEXPIRE', key, left - ARGV[1]) end
end`;

/** Keys and channels both name their shard as I/N, and those of the hub name none. */
const slotIn = (name) => /\d+\/\d+/.exec(name)?.[0] ?? 'hub';

/** A client loads a script that Redis lacks. Any other error fails the test. */
const ifNoScript = (error) => (error.message.startsWith('NOSCRIPT') ? error : Promise.reject(error));

/** What is on its way between one process and one slot. Each of the three keeps its order, and can be held up. */
class Lane {
  commands = [];
  replies = [];
  messages = [];
  /** The name of the queue that is held up, or 'cut', or 'deaf' if messages are lost. */
  fault = undefined;
}

/** Looks like an ioredis client of a cluster on which each slot has a master of its own. */
class Client extends EventEmitter {
  status = 'ready';
  lanes = new Map();
  channels = new Set();
  eval = (...args) => this.send('eval', ...args);
  evalsha = (...args) => this.send('evalsha', ...args);
  duplicate = () => this;
  subscribe = async (...channels) => channels.forEach((channel) => this.channels.add(channel));
  unsubscribe = async (channel) => this.channels.delete(channel);
  disconnect = () => this.removeAllListeners();

  lane(slot) {
    if (!this.lanes.has(slot)) this.lanes.set(slot, new Lane());
    return this.lanes.get(slot);
  }

  send(name, script, keyCount, ...rest) {
    const args = rest.flat();
    const { commands } = this.lane(slotIn(args[0]));
    return new Promise((resolve, reject) =>
      commands.push({ words: [name, script, keyCount, args], resolve, reject }),
    );
  }
}

/** Stands between stores and a real Redis. Nothing moves until the test says so. */
export class Network {
  clients = [];

  static async connect(port) {
    const [redis, subscriber] = [0, 1].map(() => new Redis({ host: '127.0.0.1', port }));
    const network = Object.assign(new Network(), { redis, subscriber });
    subscriber.on('pmessage', (_, channel, text) => network.broadcast(channel, text));
    await subscriber.psubscribe('*');
    return network;
  }

  newClient() {
    return this.clients[this.clients.push(new Client()) - 1];
  }

  lanes() {
    return this.clients.flatMap(({ lanes }) => [...lanes.values()]);
  }

  broadcast(channel, text) {
    for (const client of this.clients.filter(({ channels }) => channels.has(channel)))
      client.lane(slotIn(channel)).messages.push(() => client.emit('message', channel, text));
  }

  /** Lets what is now in the lane's queues take one step, but for the queue that is `held`. Returns whether there was any. */
  async advance(lane, held = lane.fault) {
    const [messages, replies, commands] = ['messages', 'replies', 'commands'].map((queue) =>
      queue === held ? [] : lane[queue].splice(0),
    );
    const isCut = lane.fault === 'cut';
    if (!isCut && lane.fault !== 'deaf') for (const deliver of messages) deliver();
    for (const { resolve, reject, reply } of replies)
      if (isCut) reject(new Error('cut'));
      else if (reply instanceof Error) reject(reply);
      else resolve(reply);
    for (const command of commands) {
      const [name, ...args] = command.words;
      lane.replies.push({ ...command, reply: isCut || (await this.redis[name](...args).catch(ifNoScript)) });
    }
    return messages.length + replies.length + commands.length > 0;
  }

  /** Takes one step on the lanes, and returns whether anything moved. */
  async step(lanes = this.lanes(), held) {
    // A store gathers its commands until the end of the event loop's round.
    await flush();
    const moved = await Promise.all(lanes.map((lane) => this.advance(lane, held)));
    // A connection keeps its order, so this comes back after every message that the commands have caused.
    if (moved.includes(true)) await this.subscriber.ping();
    await flush();
    return moved.includes(true);
  }

  async drain() {
    for (let idle = 0, steps = 0; idle < 2; idle = (await this.step()) ? 0 : idle + 1)
      if (++steps > 1000) throw new Error('Redis was asked without end');
  }

  async tick(ms) {
    for (let left = ms; left > 0; left -= 200) {
      await this.drain();
      await this.redis.eval(AGE_KEYS, 0, Math.min(left, 200));
      jest.advanceTimersByTime(Math.min(left, 200));
    }
    await this.drain();
  }

  async markersAt(slot) {
    return pick((await this.redis.keys('*:markers')).sort(), slot);
  }

  /** Resolves to the way to put the slot's keys back as they are now. */
  async snapshot(slot) {
    const { redis } = this;
    const keysOf = (markers) => (markers ? redis.keys(markers.replace('markers', '*')) : []);
    const markers = await this.markersAt(slot);
    const dump = (key) => Promise.all([key, redis.pttl(key), redis.dumpBuffer(key)]);
    const dumps = await Promise.all((await keysOf(markers)).map(dump));
    return async () => {
      for (const key of await keysOf(markers)) await redis.del(key);
      for (const [key, left, data] of dumps) if (data) await redis.restore(key, Math.max(left, 0), data);
    };
  }

  async reset() {
    this.clients = [];
    await this.redis.flushall();
  }

  end() {
    this.redis.disconnect();
    this.subscriber.disconnect();
  }
}

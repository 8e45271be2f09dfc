import { NativePromise } from '../../support/async';
import { stripped } from './concealing';
import type { Detour } from './detour';
import type { Argument, Driver, Spare } from './driver';
import { afterRequests } from './gather';
import type { Script } from './scripts';

const RIGHTS =
  '+eval +evalsha +subscribe +unsubscribe +publish +get +set +del +exists +pttl +pexpire +zadd +zscore +zmscore ' +
  '+zcard +zcount +zrange +zrangebyscore +zremrangebyrank';

export function isRefusal(error: unknown): boolean {
  return /NOPERM|can't (run|access|publish)|ACL failure/.test(String(error));
}

const lacksRights = (cause: Error): Error =>
  new Error(`${cause.message}; the Redis user needs ${RIGHTS}, on the keys of the prefix`, { cause });

function rethrowStripped(error: unknown): never {
  throw stripped(error);
}

/** A client that was closed while it waited to reconnect goes on saying that it is reconnecting. */
function isOutOfService(driver: Driver): boolean {
  const state = driver.state();
  return state === 'reconnecting' || state === 'closed';
}

/** Runs scripts on the application's client, or on a spare where that cannot. All shards of a store share one. */
export class Connection {
  isClosed = false;
  private isClosing = false;
  private spare: Spare | undefined;

  constructor(
    readonly driver: Driver,
    readonly detour: Detour,
  ) {}

  /**
   * EVAL both runs and loads a script, so it is used the first time, and whenever Redis has forgotten the
   * script: on a restart, a failover or SCRIPT FLUSH. `onProgress` hears of that extra reply.
   */
  run(
    script: Script,
    isLoaded: boolean,
    keys: string[],
    args: Argument[],
    onProgress: () => void,
  ): Promise<unknown[]> {
    const recover = async (thrown: unknown): Promise<unknown[]> => {
      const error = stripped(thrown);
      if (isRefusal(error)) throw lacksRights(error);
      const isForgotten = String(error).includes('NOSCRIPT');
      // An application often closes its client before the store, and the last invalidations must still get out.
      const needsSpare =
        this.isClosing &&
        !this.isClosed &&
        (isOutOfService(this.detour.route()) || /closed/i.test(String(error)));
      if (!isForgotten && !needsSpare) throw error;
      // A spare gets the time to connect once, or each probe would prolong the wait for a Redis that is gone.
      if (isForgotten || !this.spare) onProgress();
      const driver = needsSpare ? (this.spare ??= this.driver.openSpare()).driver : this.detour.route();
      return this.evaluate(driver, script, false, keys, args).catch(rethrowStripped);
    };
    try {
      return this.evaluate(this.detour.route(), script, isLoaded, keys, args).catch(recover);
    } catch (thrown) {
      return recover(thrown);
    }
  }

  /** `flush` sends what is left. */
  async close(flush: () => Promise<void> | undefined): Promise<void> {
    this.isClosing = true;
    await flush();
    // Leases that were just given up are still being gathered.
    await new NativePromise((goOn) => afterRequests(goOn));
    this.isClosed = true;
    this.spare?.end();
    this.detour.end();
  }

  private evaluate(
    driver: Driver,
    script: Script,
    isLoaded: boolean,
    keys: string[],
    args: Argument[],
  ): Promise<unknown[]> {
    if (this.isClosed) throw new Error('the store is closed');
    if (isOutOfService(driver)) throw new Error(`the Redis client is ${driver.state()}`);
    const text = isLoaded ? script.sha : script.source;
    const reply = driver.evaluate(isLoaded ? 'evalSha' : 'eval', text, keys, args);
    return NativePromise.resolve(reply) as Promise<unknown[]>;
  }
}

import { ignore } from '../../support/values';
import type { Driver, Spare } from './driver';

const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 8000;
/** It changes nothing, since its key does not exist, but fails wherever a write would. */
const TEST_WRITE = `return redis.call('SET', KEYS[1], '', 'XX')`;

/**
 * When a hosted Redis fails over, its address moves, but open connections stay with the old server. That one is a
 * replica now, or silent until TCP gives up, many minutes later. The application's client is not the store's to
 * reconnect, so while probes fail a spare is tried, and if that does better it carries the store's commands.
 */
export class Detour {
  private spare: Spare | undefined;
  private stage: 'on trial' | 'passed' | 'taken' | undefined;
  private wait = FIRST_WAIT_MS;
  private dueAt: number | undefined;

  constructor(
    private readonly client: Driver,
    private readonly onTaken: () => void,
  ) {}

  /** Where commands go. A spare does not outlive the application's client. */
  route(): Driver {
    if (this.spare && this.client.state() === 'closed') this.end();
    return this.stage === 'taken' ? this.spare!.driver : this.client;
  }

  /** The route changes only here, after a failure, so that commands stay in order while the store is in use. */
  beforeProbe(absentKey: string): void {
    const now = performance.now();
    // After a pause both connections answer, so the client gets its turn again before a spare replaces it.
    this.dueAt ??= now + (this.stage === 'passed' ? FIRST_WAIT_MS : this.wait);
    if (now < this.dueAt) return;
    this.wait = Math.min(2 * this.wait, LONGEST_WAIT_MS);
    this.dueAt = now + this.wait;
    if (this.stage === 'passed') this.stage = 'taken';
    else this.tryAnother(absentKey);
  }

  noteRecovery(): void {
    this.wait = FIRST_WAIT_MS;
    this.dueAt = undefined;
    if (this.stage === 'taken') this.onTaken();
    else this.end();
  }

  end(): void {
    this.spare?.end();
    this.spare = this.stage = undefined;
  }

  private tryAnother(absentKey: string): void {
    // The server that the client is still tied to may have woken up as a second master, so there is no way back.
    const hasLeftClient = this.stage === 'taken';
    this.end();
    if (!this.client.isTiedToServer()) return;
    const spare = (this.spare = this.client.openSpare());
    this.stage = hasLeftClient ? 'taken' : 'on trial';
    if (!hasLeftClient) this.compareWithClient(spare, absentKey);
  }

  /** If the client can write too, its connection is not why probes fail. */
  private compareWithClient(spare: Spare, absentKey: string): void {
    const ifItWrites = (driver: Driver, conclude: () => void): void =>
      void driver.evaluate('eval', TEST_WRITE, [absentKey], []).then(() => {
        if (this.spare === spare && this.stage !== 'taken') conclude();
      }, ignore);
    ifItWrites(this.client, () => this.end());
    ifItWrites(spare.driver, () => {
      this.stage = 'passed';
      this.dueAt = undefined;
    });
  }
}

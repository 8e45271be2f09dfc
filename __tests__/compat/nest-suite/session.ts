import { Injectable } from '@nestjs/common';
import { Memoize } from 'memokit';

/** A singleton with one object for each request. */
@Injectable()
export class Session {
  made = [];

  @Memoize({ scope: 'request' })
  get current() {
    const value = { number: this.made.length };
    this.made.push(new WeakRef(value));
    return value;
  }

  /** The request's number, read before and after an async step. */
  async readTwice() {
    const before = this.current.number;
    await new Promise(setImmediate);
    return [before, this.current.number];
  }
}

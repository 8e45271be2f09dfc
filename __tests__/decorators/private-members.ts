// Apart from the tests, since `experimentalDecorators` cannot compile it.
import { Memoize } from 'memokit';

export class Vault {
  #count = 0;
  @Memoize #open() {
    return ++this.#count;
  }
  @Memoize get #code() {
    return ++this.#count;
  }
  read() {
    return [this.#open(), this.#code];
  }
}

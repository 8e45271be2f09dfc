import type { Key, Token } from '../keys/key';
import type { Entry } from './entry';

/** A queue is a ring of entries, held by its oldest. */
type Queue = Entry | undefined;

function append(queue: Queue, entry: Entry): Entry {
  const oldest = queue ?? entry;
  const newest = queue ? queue.older : entry;
  entry.older = newest;
  entry.newer = oldest;
  newest.newer = oldest.older = entry;
  return oldest;
}

function unlink(queue: Queue, entry: Entry): Queue {
  const { older, newer } = entry;
  older.newer = newer;
  newer.older = older;
  return queue !== entry ? queue : newer === entry ? undefined : newer;
}

function mix(hash: number, token: Token): number {
  if (typeof token === 'number') return Math.imul(hash ^ token ^ ((token % 1) * 2 ** 31), 0x9e3779b1);
  const text = typeof token === 'string' ? token : String(token);
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x9e3779b1);
  return hash;
}

/** Never 0 and always even: 0 is an empty slot, and the last bit is left to the caller. */
function fingerprint(key: Key): number {
  const hash = Array.isArray(key) ? key.reduce(mix, 1) : mix(1, key);
  return ((hash ^ (hash >>> 15)) << 2) | 2;
}

const FEWEST_ON_PROBATION = 3;

export class Eviction {
  size = 0;
  private main: Queue;
  private probation: Queue;
  private probationSize = 0;
  private history: { ghosts: Int32Array; probationTarget: number } | undefined;

  add(entry: Entry, lru: boolean): void {
    this.size++;
    if (lru || this.wasEvicted(entry.key)) this.main = append(this.main, entry);
    else {
      entry.onProbation = true;
      this.probationSize++;
      this.probation = append(this.probation, entry);
    }
  }

  makeNewest(entry: Entry): void {
    this.main = append(unlink(this.main, entry), entry);
  }

  remove(entry: Entry): void {
    this.size--;
    if (entry.onProbation) {
      entry.onProbation = false;
      this.probationSize--;
      this.probation = unlink(this.probation, entry);
    } else this.main = unlink(this.main, entry);
  }

  victim(max: number, lru: boolean): Entry {
    if (lru) return this.main!;
    const history = (this.history ??= { ghosts: new Int32Array(max), probationTarget: max / 10 });
    for (;;) {
      const fromProbation =
        !this.main || this.probationSize >= Math.max(history.probationTarget, FEWEST_ON_PROBATION);
      const entry = fromProbation ? this.probation! : this.main!;
      if (entry.uses === 0) {
        const print = fingerprint(entry.key);
        history.ghosts[(print >>> 2) % max] = print | Number(fromProbation);
        return entry;
      }
      entry.uses = fromProbation ? 0 : entry.uses - 1;
      this.remove(entry);
      this.add(entry, true);
    }
  }

  private wasEvicted(key: Key): boolean {
    if (!this.history) return false;
    const { ghosts } = this.history;
    const print = fingerprint(key);
    return (ghosts[(print >>> 2) % ghosts.length] & ~1) === print;
  }
}

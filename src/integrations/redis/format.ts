// The text of entries and of lists of tags, as docs/redis-format.md describes it. The scripts put entries together.
import * as crypto from 'node:crypto';
import type { ReadRequest, ReadResult } from '../../cluster/store';

/** `hash` is faster, but came with Node 20.12. */
export const digest = (text: string): string =>
  crypto.hash?.('sha256', text) ?? crypto.createHash('sha256').update(text).digest('hex');

/** One JSON string a line: any tag stays data, and Lua can split them without parsing. */
export const joinTags = (tags: readonly string[]): string =>
  tags.map((tag) => JSON.stringify(tag)).join('\n');

/** Undefined if the text is not from `joinTags`. */
export function splitTags(text: string): string[] | undefined {
  try {
    const tags: unknown[] = JSON.parse(`[${text.replaceAll('\n', ',')}]`);
    return tags.every((tag) => typeof tag === 'string') ? tags : undefined;
  } catch {
    return undefined;
  }
}

/** The two lines in front of an entry that has a list, which only version 2 writes, and then the header of any entry. */
const HEAD = /^(?:0 2 \d+ \d+\n(\w+)\n)?\d+ \d+ (\d+) (\d+)\n/;

/**
 * Undefined if the text is no entry. Most entries have just the tags of the request, whose text is `tagsAsked`.
 * `lists` has the tags of each list by its name.
 */
export function parseEntry(
  text: string,
  age: number,
  { tags: asked, impliedTags = [] }: ReadRequest,
  tagsAsked: string,
  lists: ReadonlyMap<string, string[] | undefined> | undefined,
): ReadResult['entry'] {
  const head = HEAD.exec(text);
  if (!head) return undefined;
  const { 0: lines, 1: listName, 2: ttl, 3: keepFor } = head;
  const tagsEnd = text.indexOf('\n\n', lines.length);
  const tagText = text.slice(lines.length, tagsEnd);
  const tags = tagText === tagsAsked ? asked.slice() : splitTags(tagText)?.concat(impliedTags);
  const commonTags = listName ? lists?.get(listName) : undefined;
  // With damaged tags it stays an entry, without a value, so that its age is known and it gets replaced.
  const value = tags && (commonTags || !listName) ? text.slice(tagsEnd + 2) : '';
  return { value, ttl: Number(ttl), keepFor: Number(keepFor), age, tags: tags ?? [], commonTags };
}

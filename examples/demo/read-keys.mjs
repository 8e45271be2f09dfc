import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';

const PROBLEMS = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

function decode(bytes) {
  const mark = bytes.subarray(0, 2).toString('hex');
  if (mark === '1f8b') return decode(gunzipSync(bytes));
  const text = new TextDecoder({ fffe: 'utf-16le', feff: 'utf-16be' }[mark] ?? 'utf-8', {
    fatal: true,
  }).decode(bytes);
  if (text.includes('\0')) throw new Error('it is not text');
  return text;
}

/** The keys of a file with one a line, plain or gzipped. Throws an error that is fit to print. */
export function readKeys(file) {
  try {
    const keys = decode(readFileSync(file))
      .split(/[\r\n]+/)
      .map((line) => line.trim())
      .filter(Boolean);
    if (keys.length === 0) throw new Error('it holds no keys');
    return keys;
  } catch (error) {
    const problem =
      PROBLEMS[error.code] ??
      (error.code?.startsWith('Z_') ? `its gzip data is damaged (${error.message})` : error.message);
    throw new Error(
      `Cannot read ${file}: ${problem}. Give a UTF-8 text file with one key a line, plain or gzipped.`,
      { cause: error },
    );
  }
}

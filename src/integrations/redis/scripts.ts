import { createHash } from 'node:crypto';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** Long enough to outlast two missed renewals. */
const LEASE_MS = 3000;
const MOST_MARKERS = 100_000;

/**
 * KEYS are the markers, then an entry and its lease. docs/redis-format.md describes them.
 *
 * The markers are one sorted set: each tag with the time of its last invalidation, and below zero the
 * epoch, the clock and the floor. Being one key, it can be declared for tags that only the entry knows,
 * and Redis cannot evict a part of it. If it is lost a new epoch begins, in which no old entry is valid.
 */
const PRELUDE = `
local markers, entryKey, leaseKey = KEYS[1], KEYS[2], KEYS[3]
local epoch, clock, floor

local function newEpoch()
  epoch, clock, floor = tonumber(ARGV[1]), 1, 1
  if redis.call('EXISTS', markers) == 1 then redis.call('DEL', markers) end
  redis.call('ZADD', markers, -epoch, '#epoch', -clock, '#clock', -floor, '#floor')
end

local state = redis.pcall('ZMSCORE', markers, '#epoch', '#clock', '#floor')
if state[1] and state[2] and state[3] then
  epoch, clock, floor = -state[1], -state[2], -state[3]
else
  newEpoch()
end

local function isValid(ofEpoch, since, tags)
  if ofEpoch ~= epoch or not since or since < floor or since > clock then return false end
  if since == clock then return true end
  for tag in string.gmatch(tags, '[^\\n]+') do
    if tonumber(redis.call('ZSCORE', markers, tag) or 0) > since then return false end
  end
  return true
end

local function isValidLease(lease, tags)
  if type(lease) ~= 'string' then return false end
  local ofEpoch, since = string.match(lease, '^(%d+) (%d+) ')
  return isValid(tonumber(ofEpoch), tonumber(since), tags)
end
`;

function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** ARGV: a random number, tags, maxAge, seize. Returns lease, unreadable, then value, ttl, keepFor, age, tags. */
export const READ = script(`${PRELUDE}
local reply = { '', '' }
local fields = redis.pcall('HMGET', entryKey, 'epoch', 'since', 'ttl', 'keepFor', 'tags', 'value')
local left = redis.call('PTTL', entryKey)
local ofEpoch, since, ttl, keepFor = tonumber(fields[1]), tonumber(fields[2]), tonumber(fields[3]), tonumber(fields[4])
if ofEpoch and since and ttl and keepFor and fields[5] and fields[6] and left >= 0 then
  if isValid(ofEpoch, since, fields[5]) then
    local age = math.max(keepFor - left, 0)
    reply = { '', '', fields[6], fields[3], fields[4], tostring(age), fields[5] }
    if age < math.min(ttl, tonumber(ARGV[3])) then return reply end
  end
elseif left ~= -2 then
  redis.call('DEL', entryKey)
  reply[2] = 'unreadable'
end
if ARGV[4] == 'true' or not isValidLease(redis.pcall('GET', leaseKey), ARGV[2]) then
  reply[1] = string.format('%.0f %.0f %s', epoch, clock, ARGV[1])
  redis.call('SET', leaseKey, reply[1], 'PX', ${LEASE_MS})
end
return reply
`);

/** ARGV: a random number, lease. */
export const RENEW = script(`
if redis.pcall('GET', KEYS[3]) == ARGV[2] then redis.call('PEXPIRE', KEYS[3], ${LEASE_MS}) end
return {}
`);

/** ARGV: a random number, lease, tags, then value, ttl, keepFor if there is an entry. */
export const WRITE = script(`${PRELUDE}
local lease, tags = ARGV[2], ARGV[3]
if redis.pcall('GET', leaseKey) ~= lease then return { 'void' } end
local valid = isValidLease(lease, tags)
if valid and ARGV[4] then
  local since = string.match(lease, '^%d+ (%d+)')
  redis.call('HSET', entryKey, 'epoch', epoch, 'since', since, 'ttl', ARGV[5], 'keepFor', ARGV[6], 'tags', tags, 'value', ARGV[4])
  redis.call('PEXPIRE', entryKey, ARGV[6])
end
redis.call('DEL', leaseKey)
return { valid and 'valid' or 'void' }
`);

/** ARGV: a random number, tags, channel, sender. Returns the epoch and the clock. */
export const INVALIDATE = script(`${PRELUDE}
clock = clock + 1
redis.call('ZADD', markers, -clock, '#clock')
for tag in string.gmatch(ARGV[2], '[^\\n]+') do redis.call('ZADD', markers, clock, tag) end
local excess = redis.call('ZCARD', markers) - 3 - ${MOST_MARKERS}
if excess > 0 then
  -- Entries from before a forgotten marker can no longer be judged, so the floor rises past them.
  local last = redis.call('ZRANGE', markers, excess + 2, excess + 2, 'WITHSCORES')
  redis.call('ZADD', markers, -last[2], '#floor')
  redis.call('ZREMRANGEBYRANK', markers, 3, excess + 2)
end
local position = string.format('%.0f %.0f', epoch, clock)
redis.call('PUBLISH', ARGV[3], position .. ' ' .. ARGV[4] .. '\\n' .. ARGV[2])
return { position }
`);

/** ARGV: a random number, the epoch and the clock last seen, then a channel and a word to echo on it. */
export const HEARTBEAT = script(`${PRELUDE}
-- A clock that went back means an old snapshot or a lagging replica, which has lost invalidations.
if epoch == tonumber(ARGV[2]) and clock < tonumber(ARGV[3]) then newEpoch() end
-- It changes nothing, but fails if Redis refuses writes.
redis.call('ZADD', markers, -clock, '#clock')
local position = string.format('%.0f %.0f', epoch, clock)
if ARGV[4] then redis.call('PUBLISH', ARGV[4], position .. ' ' .. ARGV[5]) end
return { position }
`);

/** One JSON string a line: any tag stays data, and Lua can split them without parsing. */
export function joinTags(tags: readonly string[]): string {
  return tags.map((tag) => JSON.stringify(tag)).join('\n');
}

/** Undefined if the text is not from `joinTags`. */
export function splitTags(text: string): string[] | undefined {
  try {
    const tags: unknown[] = JSON.parse(`[${text.replaceAll('\n', ',')}]`);
    return tags.every((tag) => typeof tag === 'string') ? tags : undefined;
  } catch {
    return undefined;
  }
}

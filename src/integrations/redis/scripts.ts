import { createHash } from 'node:crypto';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** Long enough to outlast two missed renewals. */
const LEASE_MS = 3000;
const MOST_MARKERS = 100_000;
/** Lua's `unpack` fails near 8,000. */
const NAMES_PER_CALL = 4000;

/**
 * KEYS are the markers, then an entry and its lease. docs/redis-format.md describes them.
 *
 * The markers are one sorted set: each tag with the time of its last invalidation, and below zero the
 * epoch, the clock and the floor. Being one key, it can be declared for tags that only the entry knows,
 * and Redis cannot evict a part of it. If it is lost a new epoch begins, in which no old entry is valid.
 */
const PRELUDE = `
local markers, entryKey, leaseKey = KEYS[1], KEYS[2], KEYS[3]
local epoch, clock

local function newEpoch()
  epoch, clock = tonumber(ARGV[1]), 1
  if redis.call('EXISTS', markers) == 1 then redis.call('DEL', markers) end
  redis.call('ZADD', markers, -epoch, '#epoch', -clock, '#clock', -clock, '#floor')
end

-- Sets the epoch and the clock, and returns the time since which none of the tags has been invalidated.
local function readMarkers(tags)
  local names, floor = { '#epoch', '#clock', '#floor' }, 1
  for tag in string.gmatch(tags, '[^\\n]+') do names[#names + 1] = tag end
  for first = 1, #names, ${NAMES_PER_CALL} do
    local scores = redis.pcall('ZMSCORE', markers, unpack(names, first, math.min(first + ${NAMES_PER_CALL - 1}, #names)))
    if first == 1 then
      if not (scores[1] and scores[2] and scores[3]) then
        newEpoch()
        return floor
      end
      epoch, clock, floor = -scores[1], -scores[2], -scores[3]
    end
    for i = first == 1 and 4 or 1, #scores do
      if scores[i] then floor = math.max(floor, scores[i]) end
    end
  end
  return floor
end

-- For an entry or a lease: both begin with the epoch and the clock at which the lease was taken.
local function isValid(stamped, tags)
  local earliest = readMarkers(tags)
  local ofEpoch, since = string.match(stamped, '^(%d+) (%d+) ')
  return tonumber(ofEpoch) == epoch and tonumber(since) >= earliest and tonumber(since) <= clock
end

local function get(key)
  local found = redis.pcall('GET', key)
  return type(found) == 'string' and found or ''
end
`;

function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** ARGV: a random number, tags, maxAge, seize. Returns a lease, the entry and its age; each may be empty. */
export const READ = script(`${PRELUDE}
local entry, left = get(entryKey), redis.call('PTTL', entryKey)
local _, headerEnd, ttl, keepFor = string.find(entry, '^%d+ %d+ (%d+) (%d+)\\n')
local tagsEnd = headerEnd and left >= 0 and string.find(entry, '\\n\\n', headerEnd + 1, true)
local reply = { '', '', '' }
if tagsEnd then
  if isValid(entry, string.sub(entry, headerEnd + 1, tagsEnd)) then
    local age = math.max(keepFor - left, 0)
    reply = { '', entry, age }
    if age < math.min(ttl, ARGV[3]) then return reply end
  end
elseif left ~= -2 then
  redis.call('DEL', entryKey)
  reply[2] = 'unreadable'
end
if not isValid(get(leaseKey), ARGV[2]) or ARGV[4] == 'true' then
  reply[1] = string.format('%.0f %.0f %s', epoch, clock, ARGV[1])
  redis.call('SET', leaseKey, reply[1], 'PX', ${LEASE_MS})
end
return reply
`);

/** ARGV: a random number, lease. */
export const RENEW = script(`
if redis.pcall('GET', KEYS[3]) ~= ARGV[2] then return { 'lost' } end
redis.call('PEXPIRE', KEYS[3], ${LEASE_MS})
return { 'held' }
`);

/** ARGV: a random number, lease, tags, then keepFor and the entry without its stamp, if there is one. */
export const WRITE = script(`${PRELUDE}
local lease = ARGV[2]
if get(leaseKey) ~= lease then return { 'void' } end
local valid = isValid(lease, ARGV[3])
if valid and ARGV[4] then redis.call('SET', entryKey, string.match(lease, '^%d+ %d+ ') .. ARGV[5], 'PX', ARGV[4]) end
redis.call('DEL', leaseKey)
return { valid and 'valid' or 'void' }
`);

/** ARGV: a random number, tags, channel, sender. Returns the epoch and the clock. */
export const INVALIDATE = script(`${PRELUDE}
readMarkers('')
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
readMarkers('')
-- A clock that went back means an old snapshot or a lagging replica, which has lost invalidations.
if epoch == tonumber(ARGV[2]) and clock < tonumber(ARGV[3]) then newEpoch() end
-- It changes nothing, but fails if Redis refuses writes.
redis.call('ZADD', markers, -clock, '#clock')
local position = string.format('%.0f %.0f', epoch, clock)
if ARGV[4] then redis.call('PUBLISH', ARGV[4], position .. ' ' .. ARGV[5]) end
return { position }
`);

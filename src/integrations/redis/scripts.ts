// The Lua that runs in Redis. docs/redis-format.md describes the keys that it works on.
import { createHash } from 'node:crypto';
import { EVERY_MEMBER } from '../../dependencies/clock';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** Long enough to outlast two missed renewals. */
export const LEASE_MS = 3000;
/** Lua's `unpack` fails near 8,000. */
const NAMES_PER_CALL = 4000;
/** A process that has missed more invalidations than this drops its memory instead. */
const MOST_CAUGHT_UP = 20_000;

function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/**
 * KEYS[1] is the markers: one sorted set with each tag and the time of its last invalidation, and below zero
 * the epoch, the clock and the floor. Being one key, it can be declared for tags that only the entry knows,
 * and Redis cannot evict a part of it. If it is lost a new epoch begins, in which no old entry is valid.
 *
 * ARGV starts with a random number, and with this process's witness: the name of a marker that it wrote, and
 * the epoch and the time at which it did. A master that lacks it has lost writes, whatever its clock says.
 */
const PRELUDE = `
local call, markers = redis.call, KEYS[1]
local head = redis.pcall('ZMSCORE', markers, '#epoch', '#clock', '#floor', ARGV[2])
if head.err and not string.find(head.err, 'WRONGTYPE', 1, true) then return redis.error_reply('ERR ZMSCORE: ' .. head.err) end
local epoch, clock, floor
local function newEpoch()
  epoch, clock, floor = tonumber(ARGV[1]), 1, 1
  if call('EXISTS', markers) == 1 then call('DEL', markers) end
  call('ZADD', markers, -epoch, '#epoch', -clock, '#clock', -floor, '#floor')
end
if head[1] and head[2] and head[3] then
  epoch, clock, floor = -tonumber(head[1]), -tonumber(head[2]), -tonumber(head[3])
  if epoch == tonumber(ARGV[3]) and tonumber(ARGV[4]) > math.max(floor, tonumber(head[4] or 0)) then newEpoch() end
else
  newEpoch()
end
`;

const ENTRIES = `
-- Whether what was stamped with an epoch and a time still stands, under the tags that are given one a line.
local function isValid(ofEpoch, since, tags)
  if tonumber(ofEpoch) ~= epoch then return false end
  since = tonumber(since)
  if since == clock then return true end
  if since > clock or since < floor then return false end
  local names, count = {}, 0
  for tag in string.gmatch(tags, '[^\\n]+') do
    count = count + 1
    names[count] = tag
  end
  for first = 1, count, ${NAMES_PER_CALL} do
    local scores = call('ZMSCORE', markers, (unpack or table.unpack)(names, first, math.min(first + ${NAMES_PER_CALL - 1}, count)))
    for i = 1, #scores do
      if scores[i] and tonumber(scores[i]) > since then return false end
    end
  end
  return true
end
`;

/** How the scripts that are not about entries end. They write this process's witness, and return the position. */
const WITNESS = `
if clock > 1 then call('ZADD', markers, clock, ARGV[2]) end
local position = string.format('%.0f %.0f', epoch, clock)
`;

/**
 * KEYS: then an entry and its lease for each read. ARGV[5]: after how many newer markers an entry gets a new
 * stamp. Then for each read: maxAge (negative to seize the lease), tags, implied tags.
 * Returns for each: a lease, the entry or what was wrong with it, and its age. Each may be empty.
 */
export const READ = script(`${PRELUDE}${ENTRIES}
local reply = {}
for n = 1, (#KEYS - 1) / 2 do
  local entryKey, arg, out = KEYS[2 * n], 3 * n + 3, 3 * n - 2
  local entry, maxAge = redis.pcall('GET', entryKey), tonumber(ARGV[arg])
  local left, isFresh = call('PTTL', entryKey), false
  reply[out], reply[out + 1], reply[out + 2] = '', '', 0
  if entry then
    local _, headerEnd, ofEpoch, since, ttl, keepFor
    if type(entry) == 'string' then _, headerEnd, ofEpoch, since, ttl, keepFor = string.find(entry, '^(%d+) (%d+) (%d+) (%d+)\\n') end
    local tagsEnd = headerEnd and left >= 0 and string.find(entry, '\\n\\n', headerEnd + 1, true)
    if not tagsEnd then
      call('DEL', entryKey)
      reply[out + 1] = 'unreadable'
    elseif (tonumber(since) == clock and tonumber(ofEpoch) == epoch) or isValid(ofEpoch, since, string.sub(entry, headerEnd + 1, tagsEnd) .. ARGV[arg + 2]) then
      local age = math.max(tonumber(keepFor) - left, 0)
      reply[out + 1], reply[out + 2] = entry, age
      isFresh = age < tonumber(ttl) and age < maxAge
      -- An entry that is read moves ahead of the floor. A batch has at most 1,000 tags, which saves most counting.
      local restampAfter = tonumber(ARGV[5])
      if (clock - tonumber(since)) * 1001 >= restampAfter and call('ZCOUNT', markers, '(' .. since, '+inf') >= restampAfter then
        redis.pcall('SET', entryKey, string.format('%.0f %.0f', epoch, clock) .. string.sub(entry, #ofEpoch + #since + 2), 'KEEPTTL')
      end
    elseif tonumber(ofEpoch) == epoch and tonumber(since) < floor and tonumber(keepFor) - left < tonumber(ttl) then
      reply[out + 1] = 'forgotten'
    end
  end
  if not isFresh then
    local leaseKey = KEYS[2 * n + 1]
    local held = redis.pcall('GET', leaseKey)
    local ofEpoch, since, holder = string.match(type(held) == 'string' and held or '', '^(%d+) (%d+) (.*)')
    local mine = ARGV[1] .. '-' .. n
    -- A client that reconnects sends a command again, which then finds its own lease.
    if maxAge < 0 or holder == mine or not isValid(ofEpoch or 0, since, ARGV[arg + 1]) then
      reply[out] = string.format('%.0f %.0f %s', epoch, clock, mine)
      call('SET', leaseKey, reply[out], 'PX', ${LEASE_MS})
    end
  end
end
return reply
`);

/** KEYS: then a lease for each renewal. ARGV: then each lease's text. */
export const RENEW = script(`
local reply = {}
for n = 1, #KEYS - 1 do
  reply[n] = redis.pcall('GET', KEYS[n + 1]) == ARGV[n + 4] and redis.call('PEXPIRE', KEYS[n + 1], ${LEASE_MS}) or 0
end
return reply
`);

/**
 * KEYS: then an entry and its lease for each write. ARGV: then for each write: the lease, its age, the tags,
 * keepFor and the entry without its stamp (both empty to store nothing), and a channel and a word to wake waiters.
 */
export const WRITE = script(`${PRELUDE}${ENTRIES}
local function hasNewerEntry(entryKey, leaseAge)
  local entry = redis.pcall('GET', entryKey)
  local keepFor = type(entry) == 'string' and string.match(entry, '^%d+ %d+ %d+ (%d+)\\n')
  return keepFor and tonumber(keepFor) - call('PTTL', entryKey) <= leaseAge
end

local reply = {}
for n = 1, (#KEYS - 1) / 2 do
  local entryKey, leaseKey, arg = KEYS[2 * n], KEYS[2 * n + 1], 7 * n - 2
  local lease, leaseAge = ARGV[arg], tonumber(ARGV[arg + 1])
  local held = redis.pcall('GET', leaseKey)
  local ofEpoch, since = string.match(lease, '^(%d+) (%d+) ')
  -- A holder whose event loop was blocked could not renew, and its value is as good as ever.
  local lapsed = held ~= lease and (not held or leaseAge >= ${LEASE_MS}) and not hasNewerEntry(entryKey, leaseAge)
  local valid = (held == lease or lapsed) and isValid(ofEpoch or 0, since, ARGV[arg + 2])
  local stores = valid and ARGV[arg + 3] ~= ''
  if stores then call('SET', entryKey, ofEpoch .. ' ' .. since .. ' ' .. ARGV[arg + 4], 'PX', ARGV[arg + 3]) end
  if held == lease then call('DEL', leaseKey) end
  if held == lease or stores then redis.pcall('PUBLISH', ARGV[arg + 5], ARGV[arg + 6]) end
  reply[n] = valid and 1 or 0
end
return reply
`);

/**
 * ARGV: then the tags, the channel, the sender, maxMarkers, and the sender's layout if it has shards.
 * Returns the position, and the error if the message could not be published.
 */
export const INVALIDATE = script(`${PRELUDE}
clock = clock + 1
call('ZADD', markers, -clock, '#clock')
for tag in string.gmatch(ARGV[5], '[^\\n]+') do call('ZADD', markers, clock, tag) end
if ARGV[9] ~= '' and tonumber(call('ZSCORE', markers, ARGV[9]) or 0) == clock - 1 then call('ZADD', markers, clock, ARGV[9]) end
${WITNESS}
local excess = call('ZCARD', markers) - 3 - tonumber(ARGV[8])
if excess > 0 then
  -- Entries from before a forgotten marker can no longer be judged, so the floor rises past them.
  local last = call('ZRANGE', markers, excess + 2, excess + 2, 'WITHSCORES')
  call('ZADD', markers, -math.max(floor, tonumber(last[2])), '#floor')
  call('ZREMRANGEBYRANK', markers, 3, excess + 2)
end
-- The markers are written, so a refusal must not fail the script: it would be sent again and again.
local published = redis.pcall('PUBLISH', ARGV[6], position .. ' ' .. ARGV[7] .. '\\n' .. ARGV[5])
return { position, type(published) == 'table' and published.err or '' }
`);

/**
 * KEYS: then an entry and a lease that do not exist, so that a slot which is being moved fails this as it
 * fails a read. ARGV: then the epoch and the time of the last message heard, its sender's witness, an epoch that
 * has ended, and the channel. Returns the position.
 */
export const HEARTBEAT = script(`${PRELUDE}
local before, heard = epoch, tonumber(ARGV[6])
if epoch == tonumber(ARGV[8]) then
  newEpoch()
elseif epoch == tonumber(ARGV[5]) and heard > floor then
  if heard > clock or (ARGV[7] ~= '' and heard > tonumber(call('ZSCORE', markers, ARGV[7]) or 0)) then newEpoch() end
end
-- It changes nothing, but fails if Redis refuses writes.
call('ZADD', markers, -clock, '#clock')
${WITNESS}
if epoch ~= before then redis.pcall('PUBLISH', ARGV[9], position .. ' -\\n"memokit:all"') end
return { position }
`);

/**
 * ARGV: then an epoch and a time, and a layout whose own marker may give a later time.
 * Returns the position, and then the tags invalidated since, or 'lost' if they cannot be told. Dropping all that
 * has a tag makes up for any of those but the one of `invalidateAll`, so after 'lost' that follows if it was among them.
 */
export const CATCH_UP = script(`${PRELUDE}
-- Who has heard nothing yet starts at the beginning of this epoch. Who heard another epoch has lost track.
local since = ARGV[5] == '0' and 1 or epoch == tonumber(ARGV[5]) and tonumber(ARGV[6]) or 0
if ARGV[7] ~= '' then since = math.max(since, tonumber(call('ZSCORE', markers, ARGV[7]) or 0)) end
local position = string.format('%.0f %.0f', epoch, clock)
if since < floor or call('ZCOUNT', markers, since + 1, '+inf') > ${MOST_CAUGHT_UP} then
  local restore = '${JSON.stringify(EVERY_MEMBER)}'
  return { position, 'lost', tonumber(call('ZSCORE', markers, restore) or 0) > since and restore or '' }
end
local tags = {}
for _, name in ipairs(call('ZRANGEBYSCORE', markers, since + 1, '+inf')) do
  if string.sub(name, 1, 1) == '"' then tags[#tags + 1] = name end
end
return { position, table.concat(tags, '\\n') }
`);

/** ARGV: then an epoch and a time, and a layout. Notes that its shards have every invalidation up to then. */
export const RELAYED = script(`${PRELUDE}
if epoch == tonumber(ARGV[5]) then call('ZADD', markers, 'GT', ARGV[6], ARGV[7]) end
return {}
`);

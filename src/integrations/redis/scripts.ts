// The Lua that runs in Redis. docs/redis-format.md describes the keys that it works on.
import { createHash } from 'node:crypto';
import { EVERY_MEMBER } from '../../dependencies/clock';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** Long enough to outlast two missed renewals. */
export const LEASE_MS = 3000;
/** Lua's `unpack` fails near 8,000, and a hosted Redis may take no more than 3,999 arguments. */
const NAMES_PER_CALL = 3000;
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

/** Some servers give a channel a slot, and refuse a script that leaves its own. A key's name is a channel in there. */
const PUBLISHING = `
local function publish(channel, key, message)
  local sent = redis.pcall('PUBLISH', channel, message)
  if type(sent) == 'table' then sent = redis.pcall('PUBLISH', key, message) end
  return type(sent) == 'table' and sent.err or ''
end
`;

/**
 * For the scripts that work on entries. ARGV[5] is their number, and KEYS go on with each entry and its lease,
 * and then with the lists of tags that entries have in common. ARGV[6] has the fields of all, each ended by a tab.
 */
const ENTRIES = `
local find, sub, count, fields, at = string.find, string.sub, tonumber(ARGV[5]), ARGV[6], 1
local function field(length)
  local from = at
  at = (length and at + length or find(fields, '\\t', at, true)) + 1
  return sub(fields, from, at - 2)
end

-- The tags are given one a line.
local function lastInvalidation(tags)
  local names, total, last = {}, 0, 0
  local from, length = 1, #tags
  while from <= length do
    local lineEnd = find(tags, '\\n', from, true) or length + 1
    total = total + 1
    names[total], from = sub(tags, from, lineEnd - 1), lineEnd + 1
  end
  for first = 1, total, ${NAMES_PER_CALL} do
    local scores = call('ZMSCORE', markers, (unpack or table.unpack)(names, first, math.min(first + ${NAMES_PER_CALL - 1}, total)))
    for i = 1, #scores do
      if scores[i] then last = math.max(last, tonumber(scores[i])) end
    end
  end
  return last
end

-- Whether what was stamped with an epoch and a time still stands, under its tags and those of its list.
local function isValid(ofEpoch, since, tags, list)
  if ofEpoch ~= epoch then return false end
  if since == clock then return true end
  if since > clock or since < floor then return false end
  if list then list.last = list.last or lastInvalidation(list.tags) end
  return not (list and list.last > since) and lastInvalidation(tags) <= since
end
`;

/** How the scripts that are not about entries end. They write this process's witness, and return the position. */
const WITNESS = `
if clock > 1 then call('ZADD', markers, clock, ARGV[2]) end
local position = string.format('%.0f %.0f', epoch, clock)
`;

/**
 * The fields of a read are maxAge (negative to seize the lease) and the tags.
 * ARGV[7]: the rank of a marker, from the newest. An entry that is older than that one gets a new stamp.
 * Returns what its leases begin with, if any. Then for each read the entry or what was wrong with it, and twice its age, plus
 * one if it got the lease. Then the lists. If no list was given, an entry that needs one is answered with its name.
 */
export const READ = script(`${PRELUDE}${ENTRIES}
local reply, lists, hasLists = { false }, {}, #KEYS > 2 * count + 1
local function stamp()
  reply[1] = reply[1] or string.format('%.0f %.0f', epoch, clock)
  return reply[1]
end
for i = 2 * count + 2, #KEYS do
  local tags = redis.pcall('GET', KEYS[i])
  reply[i] = type(tags) == 'string' and tags
  lists[string.match(KEYS[i], '%x+$')] = reply[i] and { tags = tags }
end

local HEADER = '^(%d+) (%d+) (%d+) (%d+)\\n'
local restampBefore

-- Returns what to answer, the age, and whether that makes a lease needless.
local function look(key, maxAge, knownTags)
  local entry = redis.pcall('GET', key)
  if not entry then return false, 0 end
  local text, left, listName = type(entry) == 'string' and entry or '', call('PTTL', key), nil
  local start, headerEnd, ofEpoch, since, ttl, keepFor = find(text, HEADER)
  -- An entry of version 2 begins with a header that stands for none, and the name of its list.
  if ofEpoch == '0' and since == '2' then
    listName = string.match(text, '^(%x+)\\n', headerEnd + 1)
    if listName then start, headerEnd, ofEpoch, since, ttl, keepFor = find(text, HEADER, headerEnd + #listName + 2) end
  end
  local tagsEnd = headerEnd and left >= 0 and find(text, '\\n\\n', headerEnd + 1, true)
  if not tagsEnd then
    call('DEL', key)
    return 'unreadable', 0
  end
  if listName and not hasLists then return 'list:' .. listName, 0, true end
  local list, age = listName and lists[listName], math.max(tonumber(keepFor) - left, 0)
  if listName and not list then return false, 0 end
  local isFresh, stampEnd = age < tonumber(ttl), start + #ofEpoch + #since
  ofEpoch, since = tonumber(ofEpoch), tonumber(since)
  if since == clock and ofEpoch == epoch then return text, age, isFresh and age < maxAge end
  local tags = sub(text, headerEnd + 1, tagsEnd - 1)
  -- An older release may have left out some of the tags that the entry is asked for with.
  if tags ~= knownTags then tags = tags .. '\\n' .. knownTags end
  if not isValid(ofEpoch, since, tags, list) then
    return isFresh and ofEpoch == epoch and since < floor and 'forgotten', 0
  end
  -- An entry that is read moves ahead of the floor.
  restampBefore = restampBefore or tonumber(call('ZRANGE', markers, ARGV[7], ARGV[7], 'WITHSCORES')[2] or 0)
  if since < restampBefore then
    redis.pcall('SET', key, sub(text, 1, start - 1) .. stamp() .. sub(text, stampEnd + 1), 'KEEPTTL')
  end
  return text, age, isFresh and age < maxAge
end

local function takeLease(key, mine, seizes, tags)
  local lease = stamp() .. ' ' .. mine
  if call('SET', key, lease, 'PX', '${LEASE_MS}', 'NX') then return true end
  local held = redis.pcall('GET', key)
  local ofEpoch, since, holder = string.match(type(held) == 'string' and held or '', '^(%d+) (%d+) (.*)')
  -- A client that reconnects sends a command again, which then finds its own lease.
  if ofEpoch and not seizes and holder ~= mine and isValid(tonumber(ofEpoch), tonumber(since), tags) then return false end
  return call('SET', key, lease, 'PX', '${LEASE_MS}')
end

for n = 1, count do
  local maxAge, tags = tonumber(field()), field()
  local found, age, isSettled = look(KEYS[2 * n], maxAge, tags)
  local isLeased = not isSettled and takeLease(KEYS[2 * n + 1], ARGV[1] .. '-' .. n, maxAge < 0, tags)
  reply[2 * n], reply[2 * n + 1] = found, 2 * age + (isLeased and 1 or 0)
end
if reply[1] then reply[1] = reply[1] .. ' ' .. ARGV[1] .. '-' end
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
 * The fields begin with the tags of each list. Those of a write are the lease, its age, the name of its list, the id and
 * the word that wake its waiters (if any listen), ttl and keepFor (empty to store nothing), the value's length, the tags and the value.
 * ARGV[7]: what the channels of leases begin with.
 */
export const WRITE = script(`${PRELUDE}${PUBLISHING}${ENTRIES}
local function hasNewerEntry(entryKey, leaseAge)
  local entry = redis.pcall('GET', entryKey)
  local keepFor = type(entry) == 'string' and string.match(entry, '^%d+ %d+ %d+ (%d+)\\n')
  return keepFor and tonumber(keepFor) - call('PTTL', entryKey) <= leaseAge
end

local reply, lists = {}, {}
for i = 2 * count + 2, #KEYS do
  lists[string.match(KEYS[i], '%x+$')] = { key = KEYS[i], tags = field(), keepFor = 0 }
end
for n = 1, count do
  local entryKey, leaseKey = KEYS[2 * n], KEYS[2 * n + 1]
  local _, last, lease, leaseAge, listName, id, word, ttl, keepFor, length = find(fields, '^${'([^\\t]*)\\t'.repeat(8)}', at)
  at, leaseAge = last + 1, tonumber(leaseAge)
  local tags, value, list = field(), field(tonumber(length)), lists[listName]
  local held = redis.pcall('GET', leaseKey)
  local ofEpoch, since = string.match(lease, '^(%d+) (%d+) ')
  -- A holder whose event loop was blocked could not renew, and its value is as good as ever.
  local lapsed = held ~= lease and (not held or leaseAge >= ${LEASE_MS}) and not hasNewerEntry(entryKey, leaseAge)
  local valid = (held == lease or lapsed) and isValid(tonumber(ofEpoch or 0), tonumber(since or 0), tags, list)
  local stores = valid and keepFor ~= ''
  if stores then
    local times = ' ' .. ttl .. ' ' .. keepFor .. '\\n'
    -- No epoch is 0, so a release that knows nothing of lists takes such an entry for an invalid one.
    local preamble = list and '0 2' .. times .. listName .. '\\n' or ''
    call('SET', entryKey, preamble .. ofEpoch .. ' ' .. since .. times .. tags .. '\\n\\n' .. value, 'PX', keepFor)
    if list then list.keepFor = math.max(list.keepFor, tonumber(keepFor)) end
  end
  if held == lease then call('DEL', leaseKey) end
  if word ~= '' and (held == lease or stores) then publish(ARGV[7] .. id, entryKey, word) end
  reply[n] = valid and 1 or 0
end
for _, list in pairs(lists) do
  if list.keepFor > 0 then
    call('SET', list.key, list.tags, 'PX', string.format('%.0f', math.max(list.keepFor, call('PTTL', list.key))))
  end
end
return reply
`);

/**
 * ARGV: then the tags, the channel, the sender, maxMarkers, and the sender's layout if it has shards.
 * Returns the position, and the error if the message could not be published.
 */
export const INVALIDATE = script(`${PRELUDE}${PUBLISHING}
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
return { position, publish(ARGV[6], markers, position .. ' ' .. ARGV[7] .. '\\n' .. ARGV[5]) }
`);

/**
 * KEYS: then an entry and a lease that do not exist, so that a slot which is being moved fails this as it
 * fails a read. ARGV: then the epoch and the time of the last message heard, its sender's witness, an epoch that
 * has ended, and the channel. Returns the position.
 */
export const HEARTBEAT = script(`${PRELUDE}${PUBLISHING}
local before, heard = epoch, tonumber(ARGV[6])
if epoch == tonumber(ARGV[8]) then
  newEpoch()
elseif epoch == tonumber(ARGV[5]) and heard > floor then
  if heard > clock or (ARGV[7] ~= '' and heard > tonumber(call('ZSCORE', markers, ARGV[7]) or 0)) then newEpoch() end
end
-- It changes nothing, but fails if Redis refuses writes.
call('ZADD', markers, -clock, '#clock')
${WITNESS}
if epoch ~= before then publish(ARGV[9], markers, position .. ' -\\n"memokit:all"') end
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

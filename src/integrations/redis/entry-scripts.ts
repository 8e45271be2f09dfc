// The Lua that reads and writes entries and their leases. docs/redis-format.md describes the keys that it works on.
import { COPY_TAG } from '../../cluster/address';
import { PRELUDE, PUBLISHING, script } from './scripts';

/** Long enough to outlast two missed renewals. */
const LEASE_MS = 3000;
/** Lua's `unpack` fails near 8,000, and a hosted Redis may take no more than 3,999 arguments. */
const NAMES_PER_CALL = 3000;

/** What reads and writes both need: their fields, and the test of validity. */
const COMMON = `
local find, sub, fields, at = string.find, string.sub, ARGV[6], 1
local reply, lists = { false }, {}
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

/**
 * The fields of a read are maxAge (negative to seize the lease) and the tags. It is answered with the entry or what was
 * wrong with it, and with twice its age, plus one if it got the lease. An entry whose list was not given is answered
 * with the name of that.
 */
const READING = `
local HEADER = '^(%d+) (%d+) (%d+) (%d+)\\n'
local restampBefore, hasFetchedLists
local function stamp()
  reply[1] = reply[1] or string.format('%.0f %.0f', epoch, clock)
  return reply[1]
end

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
  if listName and not hasFetchedLists then return 'list:' .. listName, 0, true end
  local list, age = listName and lists[listName], math.max(tonumber(keepFor) - left, 0)
  if listName and not (list and list.tags) then return false, 0 end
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

local function read(n, maxAge)
  local tags = field()
  local found, age, isSettled = look(KEYS[2 * n], maxAge, tags)
  local isLeased = not isSettled and takeLease(KEYS[2 * n + 1], ARGV[1] .. '-' .. n, maxAge < 0, tags)
  return found, 2 * age + (isLeased and 1 or 0)
end
`;

/**
 * The fields of a write are an empty one, the lease, its age, the name of its list, the id and the word that wake its
 * waiters (if any listen), ttl and keepFor (empty to store nothing), the value's length, the tags and the value.
 * It is answered with nothing, and with whether it passed the fence.
 */
const WRITING = `
-- The lease's age is as of when the write was sent, which may be long ago. So ages alone cannot rule out a refresh.
local function mayBeReplaced(entryKey, since, leaseAge)
  if lastInvalidation('"${COPY_TAG}' .. string.match(entryKey, '[^:]*$') .. '"') > since then return true end
  local entry = redis.pcall('GET', entryKey)
  local keepFor = type(entry) == 'string' and string.match(entry, '^%d+ %d+ %d+ (%d+)\\n')
  return keepFor and (leaseAge < ${LEASE_MS} or tonumber(keepFor) - call('PTTL', entryKey) <= leaseAge)
end

local function write(n)
  local entryKey, leaseKey = KEYS[2 * n], KEYS[2 * n + 1]
  local _, last, lease, leaseAge, listName, id, word, ttl, keepFor, length = find(fields, '^${'([^\\t]*)\\t'.repeat(8)}', at)
  at, leaseAge = last + 1, tonumber(leaseAge)
  local tags, value, list = field(), field(tonumber(length)), lists[listName]
  local held = redis.pcall('GET', leaseKey)
  local ofEpoch, since = string.match(lease, '^(%d+) (%d+) ')
  -- A holder whose event loop was blocked could not renew, and its value is as good as ever.
  local lapsed = held ~= lease and (not held or leaseAge >= ${LEASE_MS}) and not mayBeReplaced(entryKey, tonumber(since or 0), leaseAge)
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
  if word ~= '' and (held == lease or stores) then publish(ARGV[8] .. id, entryKey, word) end
  return false, valid and 1 or 0
end
`;

/**
 * Carries out reads and writes in their order, so that a round of the event loop costs one script.
 * KEYS: then the entry and the lease of each, and then the lists of tags that entries have in common.
 * ARGV[5]: the number of reads and writes.
 * ARGV[6]: fields, each ended by a tab. First come the tags of each list, which are empty if it is to be fetched.
 * ARGV[7]: the rank of a marker, from the newest. An entry that is older than that one gets a new stamp.
 * ARGV[8]: what the channels of leases begin with.
 * Returns what its leases begin with, if any, then two answers for each read or write, and then the fetched lists.
 */
export const EXCHANGE = script(`${PRELUDE}${PUBLISHING}${COMMON}${READING}${WRITING}
local count = tonumber(ARGV[5])
for i = 2 * count + 2, #KEYS do
  local tags = field()
  if tags == '' then
    hasFetchedLists, tags = true, redis.pcall('GET', KEYS[i])
    tags = type(tags) == 'string' and tags
    reply[i] = tags
  end
  lists[string.match(KEYS[i], '%x+$')] = { key = KEYS[i], tags = tags, keepFor = 0 }
end
for n = 1, count do
  local maxAge = tonumber(field())
  reply[2 * n], reply[2 * n + 1] = (maxAge and read or write)(n, maxAge)
end
for _, list in pairs(lists) do
  if list.keepFor > 0 then
    call('SET', list.key, list.tags, 'PX', string.format('%.0f', math.max(list.keepFor, call('PTTL', list.key))))
  end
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

// The Lua that keeps the markers of invalidations in Redis. docs/redis-format.md describes the keys that it works on.
import { createHash } from 'node:crypto';
import { EVERY_MEMBER } from '../../dependencies/clock';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** A process that has missed more invalidations than this drops its memory instead. */
const MOST_CAUGHT_UP = 20_000;

export function script(source: string): Script {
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
export const PRELUDE = `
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
export const PUBLISHING = `
local function publish(channel, key, message)
  local sent = redis.pcall('PUBLISH', channel, message)
  if type(sent) == 'table' then sent = redis.pcall('PUBLISH', key, message) end
  return type(sent) == 'table' and sent.err or ''
end
`;

/** How the scripts that are not about entries end. They write this process's witness, and return the position. */
const WITNESS = `
if clock > 1 then call('ZADD', markers, clock, ARGV[2]) end
local position = string.format('%.0f %.0f', epoch, clock)
`;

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

// The floor's side of Redis, in the format of docs/redis-format.md, so that it can be in one fleet with memokit.
import { randomInt, randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { TTL_MS } from './terms.mjs';

const BASE = 'memokit:v1:{memokit}';
const CHANNEL = 'memokit:v1:invalidations';
const SENDER = `${randomUUID()}/1`;

/** Markers that are gone, or lack this process's latest write, begin an epoch in which no old entry is valid. */
const PRELUDE = `local call, markers = redis.call, KEYS[1]
local head = call('ZMSCORE', markers, '#epoch', '#clock', '#floor', '#seen:${SENDER}')
local epoch, clock, floor = -(head[1] or 0), -(head[2] or 0), -(head[3] or 0)
if epoch == 0 or (epoch == ARGV[2] + 0 and ARGV[3] + 0 > math.max(floor, head[4] or 0)) then
  epoch, clock, floor = ARGV[1] + 0, 1, 1
  call('DEL', markers)
  call('ZADD', markers, -epoch, '#epoch', -1, '#clock', -1, '#floor')
end
local function stands(text)
  local ofEpoch, since, tags = string.match(text, '^(%d+) (%d+) [^\\n]*\\n(.-)\\n\\n')
  since = tonumber(since)
  if tonumber(ofEpoch) ~= epoch or since < floor or since > clock then return false end
  if since == clock then return true end
  local names = {}
  for name in string.gmatch(tags, '[^\\n]+') do names[#names + 1] = name end
  for _, score in ipairs(call('ZMSCORE', markers, unpack(names))) do
    if score and score + 0 > since then return false end
  end
  return true
end
local reply = {}
`;
const SCRIPTS = {
  READ: `for n = 2, #KEYS, 2 do
  local text = call('GET', KEYS[n])
  if text and stands(text) then reply[n / 2] = { text, call('PTTL', KEYS[n]) }
  else
    local lease = string.format('%.0f %.0f %s', epoch, clock, ARGV[1])
    reply[n / 2] = call('SET', KEYS[n + 1], lease, 'NX', 'PX', 3000) and lease or 0
  end
end`,
  WRITE: `for n = 2, #KEYS, 2 do
  local isHeld = call('GET', KEYS[n + 1]) == ARGV[n + 2] and call('DEL', KEYS[n + 1])
  reply[n / 2] = isHeld and stands(ARGV[n + 3]) and call('SET', KEYS[n], ARGV[n + 3], 'PX', ${TTL_MS}) and 1 or 0
end`,
  RENEW: `if call('GET', KEYS[2]) == ARGV[4] then call('PEXPIRE', KEYS[2], 3000) end`,
  ADVANCE: `if ARGV[4] then
  clock = clock + 1
  call('ZADD', markers, -clock, '#clock', clock, ARGV[4])
  call('PUBLISH', '${CHANNEL}', string.format('%.0f %.0f ${SENDER}\\n', epoch, clock) .. ARGV[4])
end
call('ZADD', markers, clock, '#seen:${SENDER}')
reply = { epoch, clock }`,
};

const redis = new Redis(process.env.REDIS_URL, { commandTimeout: 250 });
for (const [name, lua] of Object.entries(SCRIPTS))
  redis.defineCommand(name, { lua: `${PRELUDE}${lua}\nreturn reply` });

let witnessed = [0, 0];
let heard = [0, 0];
let trustedUntil = 0;

const run = (script, keys, args) =>
  redis[script](keys.length + 1, `${BASE}:markers`, keys, randomInt(1, 2 ** 46), witnessed, args);

export const isTrusted = (now) => now < trustedUntil;

/** Passes on each invalidation as a line of JSON, and undefined when one may have been missed. */
export async function follow(forget) {
  const subscriber = redis.duplicate().on('message', (_, text) => {
    const [head, ...tags] = text.split('\n');
    const [epoch, clock] = head.split(' ').map(Number);
    tags.forEach(forget);
    if (epoch === heard[0] && clock === heard[1] + 1) heard = [epoch, clock];
  });
  await subscriber.subscribe(CHANNEL);
  const beat = async (startedAt = Date.now()) => {
    const position = (witnessed = await run('ADVANCE', [], []));
    const isBehind = () => position[0] !== heard[0] || position[1] > heard[1];
    // A connection keeps its order, so the answer to a ping comes after every earlier message.
    if (isBehind()) await subscriber.ping();
    if (isBehind()) {
      forget(undefined);
      heard = position;
    }
    trustedUntil = startedAt + 1500;
  };
  await beat();
  setInterval(() => beat().catch(() => {}), 400);
}

/** Makes one script of the commands of one round of the event loop. If Redis fails, each gets undefined. */
function gathering(script) {
  let [keys, args, waiting] = [[], [], []];
  const flush = () => {
    const sent = waiting;
    const answer = (replies) => sent.forEach((resolve, i) => resolve(replies[i]));
    run(script, keys, args).then(answer, () => answer([]));
    [keys, args, waiting] = [[], [], []];
  };
  return (id, ...ofId) => {
    keys.push(`${BASE}:entry:${id}`, `${BASE}:lease:${id}`);
    args.push(...ofId);
    return new Promise((resolve) => waiting.push(resolve) === 1 && setImmediate(flush));
  };
}

/** Gives the entry's text and the milliseconds that it has left, or a lease, or 0 if another process has that. */
export const read = gathering('READ');
/** Takes an id, its lease and the entry's text, and gives 1 if that was stored. */
export const write = gathering('WRITE');

export const renew = (id, lease) => run('RENEW', [`${BASE}:lease:${id}`], [lease]).catch(() => {});

export const invalidate = (tag) =>
  run('ADVANCE', [], [tag]).then(
    (position) => (witnessed = position),
    () => setTimeout(invalidate, 100, tag),
  );

-- The replay memory in Redis. It keeps the rules of tools/src/replay.rs, and each call can be repeated.
-- luacheck: read globals ARGV redis struct

local FORMAT = '1'
local PREFIX = 'bpgate:replay:'
-- A hash: `format`; the latest `created` and `expiry` of the bundles that were forgotten by time; the server's time
-- when it last `served`; and the `clock` of the leases.
local META = PREFIX .. 'meta'
-- Sorted sets of bundles: those with a creation time by their expiry, and those without by their keys.
local TIMED = PREFIX .. 'timed'
local CLOCKLESS = PREFIX .. 'clockless'
-- A hash by flow: the newest clockless bundle that was evicted. The field `shared` is for the other flows.
local CUT_OFFS = PREFIX .. 'cut-offs'
-- A sorted set of replicas by the end of their leases, and for each a set of its claims.
local REPLICAS = PREFIX .. 'replicas'
local CLAIMS = PREFIX .. 'claims:'

local MOST_PURGED = 1000
-- A live replica calls each second. In milliseconds.
local LONGEST_STEP = 2000
-- A letter, a key of 40 bytes, and the expiry, which is zero for a clockless bundle.
local REQUEST, REQUEST_LENGTH = '>c1c40I8', 49

local format, last_created, last_expiry = unpack(redis.call('HMGET', META, 'format', 'created', 'expiry'))
if format and format ~= FORMAT then
    return redis.error_reply('ERR the replay memory has format ' .. format .. '; upgrade bpgate')
end
last_created, last_expiry = tonumber(last_created) or -1, tonumber(last_expiry) or -1

local function digits(number)
    return string.format('%.0f', number)
end

local function created(key)
    return (struct.unpack('>I8', key))
end

local function flow(key)
    return string.sub(key, 25)
end

-- Lua's own comparison follows the server's locale.
local function is_after(key, other)
    for at = 1, #key do
        local ours, theirs = string.byte(key, at), string.byte(other, at)
        if ours ~= theirs then
            return ours > theirs
        end
    end
    return false
end

local function purge(now)
    local expired = redis.call('ZRANGEBYSCORE', TIMED, '-inf', '(' .. now, 'WITHSCORES', 'LIMIT', 0, MOST_PURGED)
    local count = #expired / 2
    if count > 0 then
        for at = 1, #expired, 2 do
            last_created = math.max(last_created, created(expired[at]))
        end
        last_expiry = math.max(last_expiry, tonumber(expired[#expired]))
        -- A full Redis runs a script to its end if the first write frees memory.
        redis.call('ZREMRANGEBYRANK', TIMED, 0, count - 1)
        redis.call('HSET', META, 'created', digits(last_created), 'expiry', digits(last_expiry))
    end
    return {redis.call('ZCARD', TIMED) + redis.call('ZCARD', CLOCKLESS), count < MOST_PURGED and 1 or 0}
end

-- Leases run only while Redis serves. Otherwise an outage would end the claims of bundles that have been delivered,
-- and the first replica to come back could pass their copies.
local function advance_clock()
    local time = redis.call('TIME')
    local now = time[1] * 1000 + math.floor(time[2] / 1000)
    local served, clock = unpack(redis.call('HMGET', META, 'served', 'clock'))
    clock = (tonumber(clock) or 0) + math.max(0, math.min(now - (tonumber(served) or now), LONGEST_STEP))
    redis.call('HSET', META, 'served', digits(now), 'clock', digits(clock))
    return clock
end

-- Gives the claims of the other replicas that are alive, and whether this one's had lasted.
local function renew(replica, lease)
    -- This write comes first, so that a full Redis refuses the whole script.
    local had_lease = 1 - redis.call('SADD', CLAIMS .. replica, 'lease')
    local clock = advance_clock()
    redis.call('ZADD', REPLICAS, digits(clock + lease), replica)
    local others, replicas = {}, redis.call('ZRANGE', REPLICAS, 0, -1, 'WITHSCORES')
    for at = 1, #replicas, 2 do
        local other = replicas[at]
        if tonumber(replicas[at + 1]) < clock then
            redis.call('DEL', CLAIMS .. other)
            redis.call('ZREM', REPLICAS, other)
        elseif other ~= replica then
            table.insert(others, CLAIMS .. other)
        end
    end
    return others, had_lease
end

local function cut_off(key)
    local own, shared = unpack(redis.call('HMGET', CUT_OFFS, flow(key), 'shared'))
    return own or shared, own
end

-- Seen, too old, the clock was set back, taken, or granted.
local function claim(own, others, key, expiry)
    if redis.call('ZSCORE', expiry > 0 and TIMED or CLOCKLESS, key) then
        return 's'
    elseif expiry == 0 then
        local last = cut_off(key)
        if last and not is_after(key, last) then
            return 'o'
        end
    elseif expiry <= last_expiry and created(key) <= last_created then
        return 'b'
    end
    for _, other in ipairs(others) do
        if redis.call('SISMEMBER', other, key) == 1 then
            return 't'
        end
    end
    redis.call('SADD', own, key)
    return 'g'
end

local function evict(capacity)
    local count = math.max(0, math.min(redis.call('ZCARD', CLOCKLESS) - capacity, 2 * MOST_PURGED))
    for _ = 1, count do
        local key = redis.call('ZPOPMIN', CLOCKLESS)[1]
        local last, own = cut_off(key)
        local latest = last and is_after(last, key) and last or key
        if own or redis.call('HLEN', CUT_OFFS) < capacity then
            redis.call('HSET', CUT_OFFS, flow(key), string.sub(latest, 1, 24) .. flow(key))
        else
            redis.call('HSET', CUT_OFFS, 'shared', latest)
        end
    end
    return count
end

local function serve(replica, lease, capacity, requests)
    local others, had_lease = renew(replica, lease)
    local is_new = redis.call('HSETNX', META, 'format', FORMAT)
    local own, answers = CLAIMS .. replica, {}
    for at = 1, #requests, REQUEST_LENGTH do
        local action, key, expiry = struct.unpack(REQUEST, requests, at)
        if action == 'c' then
            table.insert(answers, claim(own, others, key, expiry))
        else
            if action == 'm' then
                redis.call('ZADD', expiry > 0 and TIMED or CLOCKLESS, expiry, key)
            end
            redis.call('SREM', own, key)
            table.insert(answers, 'g')
        end
    end
    return {is_new, had_lease, evict(capacity), table.concat(answers)}
end

if ARGV[1] == 'purge' then
    return purge(ARGV[2])
end
return serve(ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4]), ARGV[5])

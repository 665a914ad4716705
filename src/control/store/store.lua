-- The store in Redis. `store/memory.rs` does the same, and `store/batch.rs` says what each verb means.
--
-- PREFIX:r:KEY holds a record as JSON, with its format version in `v`.
-- PREFIX:k:KEY is a sorted set of the records that share that key, scored by when they were written.
-- ARGV is the prefix, and the operations as JSON. The result is one reply for each, as JSON.

local VERSION, MAX_SHARERS = 1, 16
local prefix, time = ARGV[1], redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local serial = time[1] * 1000000 + time[2]

local function read(id)
  local text = redis.call('GET', prefix .. ':r:' .. id)
  local record = text and cjson.decode(text)
  if record and record.v ~= VERSION then error('a record is of format version ' .. tostring(record.v)) end
  return record
end

local function shared(key) return prefix .. ':k:' .. key end

local function subscriber(keys)
  return keys[5] ~= '' and keys[5] or keys[6] ~= '' and keys[6] or keys[1]
end

local function find(keys, fits)
  for position, key in ipairs(keys) do
    local ids = key ~= '' and redis.call('ZREVRANGE', shared(key), 0, -1) or {}
    if position == 1 then ids[#ids + 1] = key end
    for _, id in ipairs(ids) do
      local record = read(id)
      if record and fits(record) then return record end
    end
  end
end

local function link(record, slot, life, is_new)
  local id, set = record.keys[1], shared(record.keys[slot])
  if not is_new and not redis.call('ZSCORE', set, id) then return end
  if is_new and slot <= 3 then
    for _, other in ipairs(redis.call('ZRANGE', set, 0, -1)) do
      local holder = read(other)
      if not holder or subscriber(holder.keys) ~= subscriber(record.keys) then redis.call('ZREM', set, other) end
    end
  end
  serial = serial + 1
  redis.call('ZADD', set, string.format('%.0f', serial), id)
  redis.call('ZREMRANGEBYRANK', set, 0, -MAX_SHARERS - 1)
  if redis.call('PTTL', set) < life then redis.call('PEXPIRE', set, life) end
end

local function write(op, host)
  local id, keys = op.keys[1], {}
  local old = read(id)
  for slot, key in ipairs(op.keys) do keys[slot] = key ~= '' and key or old and old.keys[slot] or '' end
  local record = { v = VERSION, keys = keys, host = host, note = op.note, confirmed = op.verb == 'Write', written = now }
  redis.call('SET', prefix .. ':r:' .. id, cjson.encode(record), 'PX', op.life)
  for slot = 2, #keys do
    local before = old and old.keys[slot] or ''
    if before ~= '' and before ~= keys[slot] then redis.call('ZREM', shared(before), id) end
    if keys[slot] ~= '' then link(record, slot, op.life, op.keys[slot] ~= '') end
  end
  return record
end

local verbs = {}

function verbs.Find(op)
  return find(op.keys, function(record) return record.confirmed end)
end

function verbs.Claim(op)
  local avoided = ' ' .. op.avoided:lower() .. ' '
  local found = find(op.keys, function(record) return not avoided:find(' ' .. record.host:lower() .. ' ', 1, true) end)
  return found and found.keys[1] == op.keys[1] and found or write(op, found and found.host or op.host)
end

function verbs.Write(op)
  return op.host ~= '' and write(op, op.host)
end

local function remove(id, record)
  for slot = 2, #record.keys do
    if record.keys[slot] ~= '' then redis.call('ZREM', shared(record.keys[slot]), id) end
  end
  redis.call('DEL', prefix .. ':r:' .. id)
end

function verbs.Remove(op)
  local record = read(op.keys[1])
  if record then remove(op.keys[1], record) end
end

function verbs.Withdraw(op)
  local own = read(op.keys[1])
  if own and not own.confirmed then remove(op.keys[1], own) end
  if op.host == '' then return end
  for slot = 2, #op.keys do
    local ids = op.keys[slot] ~= '' and redis.call('ZRANGE', shared(op.keys[slot]), 0, -1) or {}
    for _, id in ipairs(ids) do
      local record = read(id)
      if record and not record.confirmed and record.host:lower() == op.host:lower() then remove(id, record) end
    end
  end
end

local replies = {}
for position, op in ipairs(cjson.decode(ARGV[2])) do
  local ran, result = pcall(verbs[op.verb], op)
  if not ran then
    replies[position] = { error = type(result) == 'table' and result.err or tostring(result) }
  else
    replies[position] = result and { found = { result.host, result.note, math.max(now - result.written, 0) } } or 'nothing'
  end
end
return cjson.encode(replies)

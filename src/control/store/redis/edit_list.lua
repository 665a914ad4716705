-- Changes the list of records under one shared key, and returns the list as it was.
-- ARGV: the entries to take out, an entry to put at the end or '', the least life in milliseconds, the most entries.
local WIDTH = 12
local before = redis.call('GET', KEYS[1]) or ''
local unwanted, entries = { [ARGV[2]] = true }, {}
for at = 1, #ARGV[1], WIDTH do unwanted[ARGV[1]:sub(at, at + WIDTH - 1)] = true end
for at = 1, #before, WIDTH do
  local entry = before:sub(at, at + WIDTH - 1)
  if not unwanted[entry] then entries[#entries + 1] = entry end
end
if ARGV[2] ~= '' then entries[#entries + 1] = ARGV[2] end
local after = table.concat(entries, '', math.max(#entries - ARGV[4] + 1, 1))
if after == '' then
  redis.call('DEL', KEYS[1])
elseif ARGV[2] ~= '' and redis.call('PTTL', KEYS[1]) < tonumber(ARGV[3]) then
  redis.call('SET', KEYS[1], after, 'PX', ARGV[3])
else
  redis.call('SET', KEYS[1], after, 'KEEPTTL')
end
return before

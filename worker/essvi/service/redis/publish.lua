-- One publication: a surface, a status, or both. It may be repeated, or come late.
-- The results are those of `Written` in writer.py.
local DONE, GAP, SECOND_FINAL = 0, 1, 2

local latest, history, status, close, revisions = unpack(KEYS)
local channel, surface, entry_id, previous_ms, history_cap, retention_ms, new_status, announce = unpack(ARGV)

-- Fields are found by their names in quotes, which cannot occur inside a JSON string.
local function field(document, name, pattern)
  return string.match(document, '"' .. name .. '": ?' .. pattern)
end

-- An instant in UTC, as two numbers that sort: its digits down to the second, and its fraction.
local function instant(document, name)
  local whole, fraction = field(document, name, '"([%d%-T:]+)([%.%d]*)')
  return {tonumber((string.gsub(whole or '0', '%D', ''))), tonumber('0' .. (fraction or ''))}
end

-- Above, at or below 0 as the first list of numbers sorts after, with or before the second.
local function compare(a, b)
  for i = 1, #a do
    if a[i] ~= b[i] then return a[i] - b[i] end
  end
  return 0
end

local function revision(document, default)
  return tonumber(field(document, 'revision', '(%d+)')) or default
end

-- `PublicationKey`: as_of, final, revision. Only a final has a revision above 1.
local function publication_key(document)
  local as_of, final = instant(document, 'as_of'), field(document, 'status', '"(%a+)') == 'final'
  return {as_of[1], as_of[2], final and 1 or 0, final and revision(document, 1) or 1}
end

-- Makes the surface that day's final, or files it among the earlier revisions.
-- Returns 'new', 'same', 'replaced', or 'rival' if another final has its revision.
local function keep_final()
  local held, own = redis.call('GET', close), revision(surface, 1)
  local lead = held and own - revision(held, 1) or 1
  if lead == 0 then return held == surface and 'same' or 'rival' end
  if lead < 0 then
    redis.call('HSETNX', revisions, own, surface)
  else
    if held then redis.call('HSET', revisions, revision(held, 1), held) end
    redis.call('SET', close, surface)
  end
  if retention_ms ~= '0' then
    redis.call('PEXPIRE', close, retention_ms)
    redis.call('PEXPIRE', revisions, retention_ms)
  end
  return lead > 0 and 'new' or 'replaced'
end

local function id_parts(id)
  local ms, sequence = string.match(id, '(%d+)-(%d+)')
  return {tonumber(ms), tonumber(sequence)}
end

-- A stream only grows at its end, so a surface stays out until the one before it is in.
local function add_to_history()
  local top = redis.call('XREVRANGE', history, '+', '-', 'COUNT', 1)[1]
  top = id_parts(top and top[1] or '0-0')
  if top[1] < tonumber(previous_ms) then return GAP end
  if compare(id_parts(entry_id), top) > 0 then
    redis.call('XADD', history, 'MAXLEN', history_cap, entry_id, 'surface', surface)
  end
  return DONE
end

local function announce_surface(final)
  local restated = final and field(surface, 'revision_reason', '"')
  -- Redis may lack the later surfaces for now, and a past close must not stand in for them.
  local overtaken = restated and tonumber(previous_ms) > id_parts(entry_id)[1]
  local held = redis.call('GET', latest) or ''
  local is_newest = not overtaken and compare(publication_key(surface), publication_key(held)) > 0
  if is_newest then redis.call('SET', latest, surface) end
  if is_newest or restated and final == 'new' then redis.call('PUBLISH', channel, surface) end
end

-- The same order, but the settings may have moved a day's close, and a reset may turn the clock back.
local function status_is_newer(held)
  local same_day = field(new_status, 'trade_date', '"([^"]*)') == field(held, 'trade_date', '"([^"]*)')
  local revisions_ahead = revision(new_status, 0) - revision(held, 0)
  if same_day and revisions_ahead ~= 0 then return revisions_ahead > 0 end
  if same_day and field(new_status, 'final', 'true') and field(held, 'final', 'false') then return true end
  if compare(instant(new_status, 'reset_at'), instant(held, 'reset_at')) > 0 then return true end
  local lead = compare(instant(new_status, 'as_of'), instant(held, 'as_of'))
  -- Of an underlying on two partitions, the half that did publish is the one to show.
  return lead > 0 or lead == 0 and field(new_status, 'reason', 'null')
end

local result = DONE
if surface ~= '' then
  local final = close and keep_final()
  result = add_to_history()
  if final == 'rival' then return SECOND_FINAL end
  if announce == '1' and final ~= 'replaced' then announce_surface(final) end
end
if new_status ~= '' and status_is_newer(redis.call('GET', status) or '') then
  redis.call('SET', status, new_status)
end
return result

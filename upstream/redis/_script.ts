/**
 * The one script that the store runs. `_protocol.ts` describes its argument and
 * its reply, and the architecture page describes what it stores. A change to the
 * stored value needs a new `FORMAT` there, since two releases share the key.
 *
 * It keeps each quota as `Pace` does, with a schedule and a log. It differs in
 * that it reserves turns in the future, so that processes are served in order.
 */
export const SCRIPT = `
local request = cjson.decode(ARGV[1])
local time = redis.call("TIME")
local now = time[1] * 1000 + time[2] / 1000
local stored = redis.call("GET", KEYS[1])
local state = stored and cmsgpack.unpack(stored)
  or { pausedUntil = 0, newest = 0, expires = 0, quotas = {} }

-- Adds permits to a log, or takes them out, and gives the change that was made.
-- Each 200th of a period has one entry, at the latest of its times.
local function log(quota, at, count)
  local times, counts, width = quota.kept.times, quota.kept.counts, quota.per / 200
  local bucket, i = math.floor(at / width), #times
  while i > 0 and math.floor(times[i] / width) > bucket do i = i - 1 end
  if i > 0 and math.floor(times[i] / width) == bucket then
    count = math.max(count, -counts[i])
    times[i], counts[i] = math.max(times[i], at), counts[i] + count
    return count
  elseif count > 0 then
    table.insert(times, i + 1, at)
    table.insert(counts, i + 1, count)
    return count
  end
  return 0
end

-- A pause counts from when it was sent, in case a client held the command back.
if request.pause > 0 then
  local sent = request.sentAt > 0 and math.min(request.sentAt, now) or now
  state.pausedUntil = math.max(state.pausedUntil, sent + request.pause)
end

local overdrawn = 0
local undoes = request.undo > 0 and request.undo == state.newest
if undoes then state.newest = 0 end

for q, quota in ipairs(request.quotas) do
  local kept = state.quotas[quota.name] or { next = 0, before = 0, times = {}, counts = {} }
  state.quotas[quota.name], quota.kept = kept, kept
  -- A turn may be used up to "slack" ms late, so the period is that much longer.
  quota.interval = (quota.per + request.slack) / quota.permits
  quota.saved = (quota.burst - 1) * quota.interval
  while kept.times[1] and kept.times[1] + quota.per <= now do
    table.remove(kept.times, 1)
    table.remove(kept.counts, 1)
  end
  -- Unused turns leave the log. Only the newest can leave the schedule as well.
  if undoes then kept.next = kept.before end
  for _, turn in ipairs(request.unused) do log(quota, turn.receipt, -turn.costs[q]) end
  -- A true cost that differs from its estimate moves both.
  for _, change in ipairs(request.changes) do
    local count = change.costs[q]
    if count > 0 then kept.next = math.max(kept.next, now - quota.saved) end
    local shift = log(quota, count > 0 and now or change.receipt, count) * quota.interval
    kept.next, kept.before = kept.next + shift, kept.before + shift
  end
  kept.next = math.max(kept.next, state.pausedUntil)
  if #request.asks > 0 then kept.before = kept.next end
  -- Such costs may have filled the period of a turn that was reserved before them.
  local turn, used = request.confirm, 0
  for i, at in ipairs(turn and turn.costs[q] > 0 and kept.times or {}) do
    if at <= turn.receipt and at + quota.per > turn.receipt - turn.slack then
      used = used + kept.counts[i]
    end
  end
  if used > quota.permits then overdrawn = 1 end
end

local pause = math.max(0, math.ceil(state.pausedUntil - now))
local reply, start = { math.floor(now), pause, 0, overdrawn }, now
for _, costs in ipairs(pause > 0 and {} or request.asks) do
  -- The turn starts when every schedule allows it, and every log has room.
  for q, quota in ipairs(request.quotas) do
    if costs[q] > 0 then
      local kept, room = quota.kept, quota.permits - costs[q]
      start = math.max(start, kept.next)
      for i = #kept.times, 1, -1 do
        room = room - kept.counts[i]
        if room < 0 then
          start = math.max(start, kept.times[i] + quota.per)
          break
        end
      end
    end
  end
  -- It is logged at the last moment at which it may be used.
  local receipt = math.ceil(start + request.slack)
  for q, quota in ipairs(request.quotas) do
    if costs[q] > 0 then
      quota.kept.next = math.max(quota.kept.next, start - quota.saved) + costs[q] * quota.interval
      log(quota, receipt, costs[q])
    end
  end
  state.newest = receipt
  table.insert(reply, math.ceil((start - now) * 1000))
  table.insert(reply, receipt)
end
reply[3] = state.newest

-- The key lasts for as long as it says anything that an empty one would not.
state.expires = math.max(state.expires, state.pausedUntil)
for _, quota in ipairs(request.quotas) do
  local last = quota.kept.times[#quota.kept.times] or 0
  state.expires = math.max(state.expires, last + quota.per, quota.kept.next + quota.saved)
end
-- It is always written, so that a probe fails while Redis refuses writes.
local life = math.max(1, math.min(math.ceil(state.expires - now), 2 ^ 42))
redis.call("SET", KEYS[1], cmsgpack.pack(state), "PX", string.format("%.0f", life))
return reply
`;

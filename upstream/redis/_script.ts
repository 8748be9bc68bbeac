import { CAP_FACTOR } from "../quotas/mod.ts";

/** A log has at most one entry for each of this many parts of a period. */
export const LOG_ENTRIES = 200;

/**
 * The one script that the store runs. `_protocol.ts` describes its argument and its
 * reply, and docs/redis_format.md describes what it stores. Processes of earlier
 * releases use the same key, so a field may be added, but none may change its meaning.
 *
 * It keeps each quota as `Pace` does, by GCRA (the schedule) with a sliding-window log. A
 * turn is the permission for one attempt, and is granted only for about the present. A
 * process that must wait longer gets a place in a queue, which is stored as `line`, and the
 * processes behind it leave the permits for its turn unused. `mine` is the caller's place.
 *
 * The queue is served round-robin. A place's `round` is the number of the round in which its
 * next turn falls, and `state.round` is the latest round that has had a turn. A newcomer joins
 * the round after that, and each turn moves a process on by one round. So a process that is
 * two rounds behind another is due two turns before it, which is what `turnsFirst` counts.
 *
 * A place's `rates` is the sum of its process's rates. It is only ever compared for equality,
 * as a cheap sign that two processes have different numbers for their quotas.
 */
export const SCRIPT = `
local HORIZON = 100 -- How far ahead a process's next turn is granted.
local NEAR = 10 -- How far ahead its further turns are.
local POLL = 250 -- A queued process asks again at least this often.
local LAPSE = 600 -- It loses its place if it does not ask for this long.
local MAX_SAVED = 300 -- How much unused time is saved for queued processes that ask late.
local COURTESY = 2000 -- A turn of a process whose quotas differ is waited for if it is this near.
local PLACES = 128 -- Any more processes wait without a place.
local RANGES = 128 -- The most ranges of serial numbers that are remembered,
local MEMORY = 60000 -- and for how long.
local FOREVER = 2 ^ 42 -- No time is further ahead, so that each fits into a reply.

local request = cjson.decode(ARGV[1])
local time = redis.call("TIME")
local now = time[1] * 1000 + time[2] / 1000
local stored = redis.call("GET", KEYS[1])
local state = stored and cmsgpack.unpack(stored)
  or { pausedUntil = 0, expires = 0, quotas = {} }
state.round = state.round or 0

-- 1. The pause. It counts from when it was sent, in case a client held it back.
if request.pause > 0 then
  local sent = request.sentAt > 0 and math.min(request.sentAt, now) or now
  state.pausedUntil = math.max(state.pausedUntil, sent + request.pause)
end
state.pausedUntil = math.min(state.pausedUntil, now + FOREVER)
local pause = math.max(0, math.ceil(state.pausedUntil - now))

-- 2. The queue. Each process has one turn in each round, in the order of the queue.
local queue, mine, position = {}, nil, nil
for _, place in ipairs(state.line or {}) do
  if place.lapses > now and place.id == request.id then
    mine, position = place, #queue + 1
  elseif place.lapses > now then
    table.insert(queue, place)
  end
end
mine = mine or { id = request.id, round = state.round + 1, wants = 0, costs = {} }
position = position or #queue + 1

-- How many turns the process at "i" is due before this one's next.
local function turnsFirst(i)
  local rounds = mine.round - queue[i].round + (i < position and 1 or 0)
  return math.max(0, math.min(rounds, queue[i].wants))
end

local function permitsOf(place, quota, turns)
  return turns * (place.costs[quota.name] or 0)
end

-- 3. The corrections. A set may arrive twice, so its serial number is remembered.
local ranges, forgotten = state.applied or {}, state.forgotten or 0

-- Remembers a serial number of this process, and gives whether it is new.
local function isNew(serial)
  local previous
  for i, range in ipairs(ranges) do
    if range.id == request.id then
      if range.from <= serial and serial <= range.to then return false end
      if range.to == serial - 1 then previous = i end
    end
  end
  local from = previous and table.remove(ranges, previous).from or serial
  table.insert(ranges, { id = request.id, from = from, to = serial, at = now })
  return true
end

local sets = {}
table.insert(request.repeats, request)
for _, set in ipairs(request.repeats) do
  if set.serial > 0 and isNew(set.serial) then table.insert(sets, set) end
  -- A set whose number may have been forgotten can take permits, but gives none back.
  set.mayRefund = set.sentAfter > forgotten
end
local areUsesNew = request.usesSerial > 0 and isNew(request.usesSerial)
while ranges[1] and (#ranges > RANGES or ranges[1].at + MEMORY < now) do
  forgotten = math.max(forgotten, table.remove(ranges, 1).at)
end
state.applied, state.forgotten = ranges, forgotten

-- 4. The quotas, brought up to date.

-- Adds permits to a log, or takes them out, and gives the change that was made.
-- Each part of a period has one entry, at the latest of its times.
local function log(quota, at, count)
  local times, counts, width = quota.kept.times, quota.kept.counts, quota.per / ${LOG_ENTRIES}
  local bucket, i = math.floor(at / width), #times
  while i > 0 and math.floor(times[i] / width) > bucket do i = i - 1 end
  if i > 0 and math.floor(times[i] / width) == bucket then
    count = math.max(count, -counts[i])
    if count > 0 then times[i] = math.max(times[i], at) end
    counts[i] = counts[i] + count
  elseif count > 0 then
    table.insert(times, i + 1, at)
    table.insert(counts, i + 1, count)
  else
    count = 0
  end
  quota.logged = quota.logged + count
  return count
end

local function charge(quota, at, count)
  local kept, ms = quota.kept, log(quota, at, count) * quota.interval
  local credit = math.min(kept.credit, ms)
  kept.next, kept.credit, kept.rate = kept.next + ms - credit, kept.credit - credit, quota.rate
end

-- What the schedule has no use for yet becomes credit, which those who wait may spend.
local function refund(quota, receipt, count)
  local kept, ms = quota.kept, -log(quota, receipt, -count) * quota.interval
  local ahead = math.min(ms, math.max(0, kept.next - (now - quota.saved)))
  kept.next, kept.credit = kept.next - ahead, kept.credit + ms - ahead
end

local shortest = math.huge
for _, quota in ipairs(request.quotas) do shortest = math.min(shortest, quota.per) end

for _, cap in ipairs(request.caps) do
  local quota = request.quotas[cap.index + 1]
  quota.reportsUses, quota.uses = true, areUsesNew and cap.uses or {}
end

mine.rates = 0
for q, quota in ipairs(request.quotas) do
  local kept = state.quotas[quota.name] or { next = 0, times = {}, counts = {} }
  state.quotas[quota.name], quota.kept = kept, kept
  -- A turn may be used up to "slack" ms late, so the period is that much longer.
  quota.interval = (quota.per + request.slack) / quota.permits
  quota.saved = (quota.burst - 1) * quota.interval
  while kept.times[1] and kept.times[1] + quota.per <= now do
    table.remove(kept.times, 1)
    table.remove(kept.counts, 1)
  end
  quota.logged, quota.granted = 0, 0
  for _, count in ipairs(kept.counts) do quota.logged = quota.logged + count end

  quota.rate = quota.permits / quota.per
  mine.rates = mine.rates + quota.rate
  -- A raised quota must not wait out a schedule that was set at the old rate. So its wait is
  -- scaled to the new rate, and is at most the time that the whole log would take at that.
  -- The bounds are loose, since the log is what keeps the quota. In a deploy this runs again
  -- after each grant at the old rate.
  if (kept.rate or 0) < quota.rate then
    local ahead = math.max(0, kept.next - now) * (kept.rate or quota.rate) / quota.rate
    local logTime = quota.logged * quota.interval - quota.saved
    kept.next, kept.rate = math.min(kept.next, now + math.min(ahead, logTime)), quota.rate
  end
  -- Idle time is saved up only for a burst, and for those who were waiting.
  local awaited = permitsOf(mine, quota, mine.wants)
  for _, place in ipairs(queue) do awaited = awaited + permitsOf(place, quota, place.wants) end
  kept.next = math.max(kept.next, now - quota.saved - math.min(awaited * quota.interval, MAX_SAVED))
  kept.next = math.min(kept.next, now + FOREVER)
  kept.credit = awaited > 0 and kept.credit or 0

  for _, set in ipairs(sets) do
    for _, turn in ipairs(set.mayRefund and set.unused or {}) do
      refund(quota, turn.receipt, turn.costs[q])
    end
    for _, change in ipairs(set.changes) do
      local count = change.costs[q]
      if count > 0 then charge(quota, now, count) end
      if count < 0 and set.mayRefund then refund(quota, change.receipt, -count) end
    end
  end
  -- What was used of a cap in an outage was paced then, so it takes only from the burst.
  for _, use in ipairs(quota.uses or {}) do
    local at = now - math.max(0, request.clock - use.at)
    if at + quota.per > now then
      local ms = log(quota, at, use.count) * quota.interval
      kept.next = math.max(kept.next, math.min(kept.next + ms, now))
    end
  end
  -- Any other quota is left no burst, since other processes may have used their fallback too.
  local emptyAt = request.usedFallback and not quota.reportsUses and now or 0
  -- Nor does a pause leave one, except in a far longer quota.
  if quota.per < ${CAP_FACTOR} * shortest then emptyAt = math.max(emptyAt, state.pausedUntil) end
  -- An old pause, which the schedule has passed, must not clear the credit again.
  if emptyAt > 0 and emptyAt >= math.min(kept.next, now) then
    kept.next, kept.credit = math.max(kept.next, emptyAt), 0
  end
end

-- 5. The turns.

-- When the schedule and the log both have room for "cost", and for what is due first.
local function startOf(quota, cost)
  local kept, first = quota.kept, 0
  for i, place in ipairs(queue) do first = first + permitsOf(place, quota, turnsFirst(i)) end
  -- Once it has enough turns to last until its next reply, it leaves half of the burst to
  -- processes that ask for one turn at a time.
  if #queue > 0 and quota.granted * quota.interval >= request.lead then
    first = first + (quota.burst - 1) / 2
  end
  local start = kept.next + math.max(0, first * quota.interval - kept.credit)
  local excess = quota.logged + first + cost - quota.permits
  for i, count in ipairs(kept.counts) do
    if excess <= 0 then break end
    excess, start = excess - count, math.max(start, kept.times[i] + quota.per)
  end
  return excess > 0 and math.huge or start
end

local asks = pause > 0 and {} or request.asks
local reply, granted, start = { math.floor(now), pause, 0, 0 }, 0, now
-- A process ahead in the queue may have a lower quota, as during a deploy. Leaving
-- room under our own quota would not let it start, so wait until its turn has passed.
-- A distant turn is not waited for, so that process may get none until the deploy ends.
for i, place in ipairs(queue) do
  if place.rates ~= mine.rates and turnsFirst(i) > 0 and place.start < now + COURTESY then
    start = math.max(start, place.start + HORIZON)
  end
end
for _, costs in ipairs(asks) do
  for q, quota in ipairs(request.quotas) do
    mine.costs[quota.name] = costs[q]
    if costs[q] > 0 then start = math.max(start, startOf(quota, costs[q])) end
  end
  if start > now + (granted == 0 and HORIZON or NEAR) then break end
  -- It is logged at the last moment at which it may be used.
  local receipt = math.ceil(start + request.slack)
  for q, quota in ipairs(request.quotas) do
    if costs[q] > 0 then charge(quota, receipt, costs[q]) end
    quota.granted = quota.granted + costs[q]
  end
  table.insert(reply, math.ceil((start - now) * 1000))
  table.insert(reply, receipt)
  granted, position = granted + 1, #queue + 1
  state.round = math.max(state.round, mine.round)
  -- Each round by which it lags behind a newcomer is a turn that the others owe it. That debt
  -- is at most what this request wants, or a long spell of low demand would earn a burst.
  local newcomersRound, demand = state.round + 1, #asks + request.more
  mine.round = math.max(mine.round + 1, newcomersRound - demand)
end

-- 6. This process's place. It is kept for a moment even if no more turns are wanted.
-- In a crowded queue, a process that has had its turn makes way for one with no place.
local hasPlace = #queue < (granted > 0 and PLACES / 2 or PLACES) and #request.quotas > 0
mine.wants = #asks > 0 and #asks - granted + request.more or 0
if #asks > 0 then mine.start, mine.lapses = math.min(start, 2 ^ 52), now + LAPSE + request.lead end
if hasPlace and mine.lapses then table.insert(queue, position, mine) end
if granted < #asks then
  reply[3] = math.ceil(math.max(0, math.min(start - now - HORIZON / 2, POLL)))
end
reply[4] = mine.wants
state.line = queue

-- 7. What each cap has left, in case this process hears no more.
for _, cap in ipairs(request.caps) do
  local quota = request.quotas[cap.index + 1]
  local kept, remaining = quota.kept, quota.permits - quota.logged
  -- A process that is alone assumes that permits come back at the cap's rate from "refillsAt".
  -- That steady refill must never run ahead of "freed", the permits that have really left the
  -- log. It is furthest ahead just before an entry leaves. An overdraft is paid first.
  local refillsAt, freed = now, math.min(remaining, 0)
  for i, count in ipairs(kept.counts) do
    local leavesAt = kept.times[i] + quota.per
    refillsAt = math.max(refillsAt, leavesAt - freed * quota.per / quota.permits)
    freed = freed + count
  end
  local left = { remaining, refillsAt, kept.next }
  for i, value in ipairs(left) do left[i] = math.max(0, math.min(math.ceil(value), 2 ^ 52)) end
  table.insert(reply, left)
end

-- 8. The key lasts for as long as it says anything that an empty one would not.
state.expires = math.max(state.expires, state.pausedUntil, hasPlace and mine.lapses or 0)
for _, quota in ipairs(request.quotas) do
  local last = quota.kept.times[#quota.kept.times] or 0
  state.expires = math.max(state.expires, last + quota.per, quota.kept.next + quota.saved)
end
state.expires = math.min(state.expires, now + FOREVER)
-- It is always written, so that a probe fails while Redis refuses writes.
local value, life = cmsgpack.pack(state), math.max(1, math.ceil(state.expires - now))
if request.persists then
  redis.call("SET", KEYS[1], value)
else
  redis.call("SET", KEYS[1], value, "PX", string.format("%.0f", life))
end
return reply
`;

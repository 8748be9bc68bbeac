import { CAP_FACTOR } from "../quotas/mod.ts";

/** A log has at most one entry for each of this many parts of a period. */
export const LOG_ENTRIES = 200;

// The one script that the store runs, in Lua. `_protocol.ts` describes its argument and its
// reply, and docs/redis_format.md describes what it stores. Processes of earlier releases use
// the same key, so a stored field may be added, but none may change its name or its meaning.
//
// It keeps each quota as `Pace` does, by two rules. The schedule (GCRA) spreads permits evenly,
// and the sliding-window log keeps any period from having too many.
//
// A turn is the permits for one attempt. It is granted only if it can start almost at once. A
// process that must wait longer gets a place in a queue instead, and the processes behind it
// leave the permits for its turn unused.
const SOURCE = `
-- Times are in ms. These constants are tuning, and the quota is kept whatever their values.
local FIRST_AHEAD = 100 -- The first turn of a request is granted if it starts within this time.
local LATER_AHEAD = 10 -- Its later turns must start within this time.
local MAX_RETRY_IN = 250 -- A queued process is told to ask again at least this often.
local PLACE_TTL = 600 -- It loses its place if it does not ask for this long.
local MAX_CATCH_UP = 300 -- How much unused time is saved for queued processes that ask late.
local MAX_YIELD = 2000 -- The longest wait for a process whose quotas have other numbers.
local MAX_PLACES = 128 -- Any more processes wait without a place.
local MAX_RANGES = 128 -- How many ranges of serial numbers are remembered.
local RANGE_TTL = 60000 -- For how long they are remembered.
local MAX_TIME = 2 ^ 42 -- No pause or schedule is further ahead, so that each fits into a reply.

local request = cjson.decode(ARGV[1])
local time = redis.call("TIME")
local now = time[1] * 1000 + time[2] / 1000
local packed = redis.call("GET", KEYS[1])
local state = packed and cmsgpack.unpack(packed)
  or { pausedUntil = 0, expires = 0, quotas = {} }
state.round = state.round or 0 -- The first format had no queue.

-- 1. The pause. It counts from when it was sent, in case a client held it back.
if request.pause > 0 then
  local sent = request.sentAt > 0 and math.min(request.sentAt, now) or now
  state.pausedUntil = math.max(state.pausedUntil, sent + request.pause)
end
state.pausedUntil = math.min(state.pausedUntil, now + MAX_TIME)
local pause = math.max(0, math.ceil(state.pausedUntil - now))

-- 2. The queue of processes, which is stored as "line". It is served round-robin: each process
-- has one turn in each round, in the order of the queue. "state.round" is the latest round that
-- has had a turn, and a newcomer joins the round after it. A place has these fields:
--
--   round   The round in which its next turn falls. Each turn moves it on by one.
--   wants   How many more turns it wants.
--   costs   What one of them costs, by the quota's name.
--   start   When its next turn was last expected to start.
--   lapses  When the place is dropped, unless its process asks again.
--   rates   The sum of its rates. It is only compared for equality, as a cheap sign that two
--           processes have different numbers for their quotas.
--
-- "mine" is the caller's place. It is taken out of "queue" here, and goes back at "position".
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

-- How many turns the process at "i" is due before the caller's next. That is one for each round
-- by which it is behind, and one more if it stands ahead in the queue.
local function turnsBeforeMine(i)
  local rounds = mine.round - queue[i].round + (i < position and 1 or 0)
  return math.max(0, math.min(rounds, queue[i].wants))
end

local function permitsOf(place, quota, turns)
  return turns * (place.costs[quota.name] or 0)
end

-- 3. The corrections: turns that went unused, and true costs. A set may arrive twice, so its
-- serial number is remembered, in ranges of consecutive numbers. "forgotten" is the latest time
-- at which a range that has been dropped was still growing.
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

-- "sets" are the new ones, among the request's own and those that it repeats.
local sets = {}
table.insert(request.repeats, request)
for _, set in ipairs(request.repeats) do
  if set.serial > 0 and isNew(set.serial) then table.insert(sets, set) end
  -- A set whose number may have been forgotten can take permits, but gives none back.
  set.mayRefund = set.sentAfter > forgotten
end
local areUsesNew = request.usesSerial > 0 and isNew(request.usesSerial)
while ranges[1] and (#ranges > MAX_RANGES or ranges[1].at + RANGE_TTL < now) do
  forgotten = math.max(forgotten, table.remove(ranges, 1).at)
end
state.applied, state.forgotten = ranges, forgotten

-- 4. The quotas, brought up to date. Each quota of the request gets these working fields:
--
--   interval   The time that one permit takes on the schedule.
--   burstTime  How far the schedule may lag behind now. That lag is the saved burst.
--   logged     How many permits the log holds.
--   granted    How many permits this request has been granted.
--   stored     Its part of the state. "next" is when the schedule allows the next permit, and
--              "rate" is the rate at which that was set. "times" and "counts" are the log.
--              "credit" is refunded time, which pays for later permits before "next" moves.

-- Adds permits to a log, or takes them out, and gives the change that was made.
-- Each part of a period has one entry, at the latest of its times.
local function log(quota, at, count)
  local times, counts, width = quota.stored.times, quota.stored.counts, quota.per / ${LOG_ENTRIES}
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

-- Takes permits: it logs them at "at", and moves the schedule on by what the credit does not cover.
local function charge(quota, at, count)
  local stored, ms = quota.stored, log(quota, at, count) * quota.interval
  local credit = math.min(stored.credit, ms)
  stored.next, stored.credit, stored.rate = stored.next + ms - credit, stored.credit - credit, quota.rate
end

-- Gives permits back, and moves the schedule back. It stops where the whole burst is available,
-- and the rest becomes credit, so that processes that are waiting can still use all of it.
local function refund(quota, receipt, count)
  local stored, ms = quota.stored, -log(quota, receipt, -count) * quota.interval
  local rewind = math.min(ms, math.max(0, stored.next - (now - quota.burstTime)))
  stored.next, stored.credit = stored.next - rewind, stored.credit + ms - rewind
end

local shortest = math.huge
for _, quota in ipairs(request.quotas) do shortest = math.min(shortest, quota.per) end

-- For a cap, a process reports exactly what it used in an outage. For a rate, it does not.
for _, cap in ipairs(request.caps) do
  local quota = request.quotas[cap.index + 1]
  quota.reportsUses, quota.uses = true, areUsesNew and cap.uses or {}
end

mine.rates = 0
for q, quota in ipairs(request.quotas) do
  local stored = state.quotas[quota.name] or { next = 0, times = {}, counts = {} }
  state.quotas[quota.name], quota.stored = stored, stored
  -- A turn may be used up to "slack" ms late, so the period is that much longer.
  quota.interval = (quota.per + request.slack) / quota.permits
  quota.burstTime = (quota.burst - 1) * quota.interval
  while stored.times[1] and stored.times[1] + quota.per <= now do
    table.remove(stored.times, 1)
    table.remove(stored.counts, 1)
  end
  quota.logged, quota.granted = 0, 0
  for _, count in ipairs(stored.counts) do quota.logged = quota.logged + count end

  quota.rate = quota.permits / quota.per
  mine.rates = mine.rates + quota.rate
  -- A raised quota must not wait out a schedule that was set at the old rate. So its wait is
  -- scaled to the new rate. It is also at most the time that the whole log, less a burst, would
  -- take at the new rate. That is the only bound for a value that was stored without a rate.
  -- Neither can overfill a period, since the log is checked too. In a deploy, each grant to a
  -- process with the old rate stores that rate again, and so this runs again.
  if (stored.rate or 0) < quota.rate then
    local scaledWait = math.max(0, stored.next - now) * (stored.rate or quota.rate) / quota.rate
    local logTime = quota.logged * quota.interval - quota.burstTime
    stored.next, stored.rate = math.min(stored.next, now + math.min(scaledWait, logTime)), quota.rate
  end
  -- The schedule may lag behind now by the burst. It may lag further by the permits that queued
  -- processes were due, so that one that asks late loses none. Credit is also only for them.
  local awaited = permitsOf(mine, quota, mine.wants)
  for _, place in ipairs(queue) do awaited = awaited + permitsOf(place, quota, place.wants) end
  stored.next = math.max(stored.next, now - quota.burstTime - math.min(awaited * quota.interval, MAX_CATCH_UP))
  stored.next = math.min(stored.next, now + MAX_TIME)
  stored.credit = awaited > 0 and stored.credit or 0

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
  -- What was used of a cap in an outage goes into the log, at its time on Redis's clock. The
  -- process paced it already, so it uses up the saved burst, but never moves "next" past now.
  for _, use in ipairs(quota.uses or {}) do
    local at = now - math.max(0, request.localSentAt - use.at)
    if at + quota.per > now then
      local ms = log(quota, at, use.count) * quota.interval
      stored.next = math.max(stored.next, math.min(stored.next + ms, now))
    end
  end
  -- "emptyAt" is a time before which no burst is saved up, or 0. A rate has none left after an
  -- outage, since the processes have been using their shares of it unreported.
  local emptyAt = request.usedFallback and not quota.reportsUses and now or 0
  -- Nor does a pause leave a burst, except in a cap.
  if quota.per < ${CAP_FACTOR} * shortest then emptyAt = math.max(emptyAt, state.pausedUntil) end
  -- "pausedUntil" stays in the state for good. Once both the schedule and the clock have passed
  -- it, it has done its work, and must not clear the credit of later refunds.
  if emptyAt > 0 and emptyAt >= math.min(stored.next, now) then
    stored.next, stored.credit = math.max(stored.next, emptyAt), 0
  end
end

-- 5. The turns.

-- When the schedule and the log both have room for "cost", after the permits that are "reserved"
-- for the processes whose turns come first. It is infinite if those alone fill a whole period.
local function startOf(quota, cost)
  local stored, reserved = quota.stored, 0
  for i, place in ipairs(queue) do reserved = reserved + permitsOf(place, quota, turnsBeforeMine(i)) end
  -- Once the caller has enough turns to last until its next reply, it leaves half of the burst
  -- alone. A process that asks in batches would otherwise always drain the burst, ahead of one
  -- that asks for a turn at a time.
  if #queue > 0 and quota.granted * quota.interval >= request.lead then
    reserved = reserved + (quota.burst - 1) / 2
  end
  local start = stored.next + math.max(0, reserved * quota.interval - stored.credit)
  -- Entries must leave the log, oldest first, until the period has room.
  local excess = quota.logged + reserved + cost - quota.permits
  for i, count in ipairs(stored.counts) do
    if excess <= 0 then break end
    excess, start = excess - count, math.max(start, stored.times[i] + quota.per)
  end
  return excess > 0 and math.huge or start
end

local asks = pause > 0 and {} or request.asks
-- The reply starts with now, the pause, "retryIn" and "wants". Step 6 fills in the last two.
local reply, granted, start = { math.floor(now), pause, 0, 0 }, 0, now
-- A process ahead in the queue may have a lower quota, as during a deploy. Leaving
-- room under our own quota would not let it start, so wait until its turn has passed.
-- A distant turn is not waited for, so that process may get none until the deploy ends.
for i, place in ipairs(queue) do
  if place.rates ~= mine.rates and turnsBeforeMine(i) > 0 and place.start < now + MAX_YIELD then
    start = math.max(start, place.start + FIRST_AHEAD) -- The loop below grants that much early.
  end
end
for _, costs in ipairs(asks) do
  for q, quota in ipairs(request.quotas) do
    mine.costs[quota.name] = costs[q]
    if costs[q] > 0 then start = math.max(start, startOf(quota, costs[q])) end
  end
  if start > now + (granted == 0 and FIRST_AHEAD or LATER_AHEAD) then break end
  -- It is logged at the last moment at which it may be used.
  local receipt = math.ceil(start + request.slack)
  for q, quota in ipairs(request.quotas) do
    if costs[q] > 0 then charge(quota, receipt, costs[q]) end
    quota.granted = quota.granted + costs[q]
  end
  table.insert(reply, math.ceil((start - now) * 1000))
  table.insert(reply, receipt)
  granted, position = granted + 1, #queue + 1 -- A process that has had a turn goes to the back.
  state.round = math.max(state.round, mine.round)
  -- The caller moves on by one round. If it has been asking for fewer turns than the others, its
  -- round is far behind theirs, which would let it take that many turns in a row later. So it is
  -- brought to at most as many rounds behind as it wants turns now.
  local newcomersRound, demand = state.round + 1, #asks + request.more
  mine.round = math.max(mine.round + 1, newcomersRound - demand)
end

-- 6. The caller's place. It is kept until it lapses even if no more turns are wanted, so that a
-- process that comes straight back keeps its round. Once the queue is half full, a process that has
-- just had a turn gives up its place, which leaves room for those that have none. An upstream
-- with no quotas shares only its pauses, and needs no place.
local hasPlace = #queue < (granted > 0 and MAX_PLACES / 2 or MAX_PLACES) and #request.quotas > 0
mine.wants = #asks > 0 and #asks - granted + request.more or 0
-- 2 ^ 52 keeps an infinite start finite, and any number within what a reply can carry.
if #asks > 0 then mine.start, mine.lapses = math.min(start, 2 ^ 52), now + PLACE_TTL + request.lead end
if hasPlace and mine.lapses then table.insert(queue, position, mine) end
-- It is told to ask again when its turn is well within FIRST_AHEAD, and so will be granted.
if granted < #asks then
  reply[3] = math.ceil(math.max(0, math.min(start - now - FIRST_AHEAD / 2, MAX_RETRY_IN)))
end
reply[4] = mine.wants
state.line = queue

-- 7. What each cap has left, which the process goes by if Redis then becomes unreachable.
for _, cap in ipairs(request.caps) do
  local quota = request.quotas[cap.index + 1]
  local stored, remaining = quota.stored, quota.permits - quota.logged
  -- The log is too large to send. So the process assumes that permits come back evenly, at the
  -- cap's rate, from "refillsAt". They really come back in steps, as entries leave the log, and
  -- "freed" counts those. "refillsAt" is the earliest start from which the even refill never gets
  -- ahead of the steps. It need only be checked just before each step, where the gap is widest.
  -- If the cap is overdrawn, "freed" starts below 0, so the first permits to leave pay for that.
  local refillsAt, freed = now, math.min(remaining, 0)
  for i, count in ipairs(stored.counts) do
    local leavesAt = stored.times[i] + quota.per
    refillsAt = math.max(refillsAt, leavesAt - freed * quota.per / quota.permits)
    freed = freed + count
  end
  local left = { remaining, refillsAt, stored.next }
  for i, value in ipairs(left) do left[i] = math.max(0, math.min(math.ceil(value), 2 ^ 52)) end
  table.insert(reply, left)
end

-- 8. The key lasts for as long as it says anything that an empty one would not.
state.expires = math.max(state.expires, state.pausedUntil, hasPlace and mine.lapses or 0)
for _, quota in ipairs(request.quotas) do
  local last = quota.stored.times[#quota.stored.times] or 0
  state.expires = math.max(state.expires, last + quota.per, quota.stored.next + quota.burstTime)
end
state.expires = math.min(state.expires, now + MAX_TIME)
-- It is always written, so that a probe fails while Redis refuses writes.
local value, life = cmsgpack.pack(state), math.max(1, math.ceil(state.expires - now))
if request.persists then
  redis.call("SET", KEYS[1], value)
else
  redis.call("SET", KEYS[1], value, "PX", string.format("%.0f", life))
end
return reply
`;

/** The script without its comments and indentation, since every command carries it. */
export const SCRIPT: string = SOURCE.replace(/^ +| *--.*/gm, "");

-- Follows the prelude in every script: the only way to Redis, and the budget.
--
-- Each command is charged to the budget with the bytes that pass through it, so a loop that asks `hasBudget`
-- is bounded whatever it does. A loop takes a step before it asks, so that every call gets somewhere.
--
-- Writes wait in a buffer for their key, where those of one command become one. They go out when the call
-- ends, or when it reads that key. Users' texts go before all else, as a host may refuse them for their size.

-- One unit is a job moved, four reads, ten writes or 4 KiB.
local BUDGET = 500
local budget = BUDGET

local buffers = {}

local function spend(units)
  budget = budget - units
end

local function hasBudget()
  return budget > 0
end

local function send(command)
  if command.earlier then
    send(command.earlier)
  end
  redis.call(unpack(command))
end

local function flushTexts()
  local records = buffers[keys.jobs]
  if records then
    buffers[keys.jobs] = nil
    send(records)
    run.records = records
  end
  if run.hasTexts then
    Texts.flush()
  end
end

local function flush(key)
  flushTexts()
  local command = buffers[key]
  if command then
    buffers[key] = nil
    send(command)
  end
end

local function charge(reply)
  local bytes = 0
  for i = 1, #reply do
    local item = reply[i]
    if type(item) == 'table' then
      charge(item)
    elseif item then
      bytes = bytes + #item + 64
    end
  end
  budget = budget - bytes / 4096
end

local function read(command, key, ...)
  if buffers[key] then
    flush(key)
  end
  local reply = redis.call(command, key, ...)
  local kind = type(reply)
  if kind == 'table' then
    charge(reply)
  end
  budget = budget - 0.25 - (kind == 'string' and #reply / 4096 or 0)
  return reply
end

-- For a command that takes any number of values, or of pairs.
local function write(command, key, first, second)
  budget = budget - 0.1 - (#first + (second and #second or 0)) / 4096
  local buffer = buffers[key]
  local size = buffer and #buffer
  if buffer and buffer[1] == command and size < 2000 then
    buffer[size + 1] = first
    buffer[size + 2] = second
  else
    buffers[key] = { command, key, first, second }
    if buffer then
      buffers[key].earlier = buffer
    end
  end
end

-- For any other command that writes.
local function writeNow(command, key, ...)
  flush(key)
  budget = budget - 0.25
  return redis.call(command, key, ...)
end

-- Follows the prelude in every script: the only way to Redis, and the budget.
--
-- Each command is charged to the budget with the bytes that pass through it, so a loop that asks `hasBudget`
-- is bounded whatever it does. A loop takes a step before it asks, so that every call gets somewhere.
--
-- Writes wait in a buffer for their key, where those of one command become one. They go out when the call
-- ends, or when it reads that key. Records and then users' other texts go first, as a host may refuse them
-- for their size.

-- One unit is a job moved, four reads, ten writes or 2 KiB.
local budget = 500
-- What chores, or a reply's texts, get at least.
local reserve = budget / 2

local buffers = {}

local function hasBudget()
  return budget > 0
end

local function send(command)
  if command.earlier then
    send(command.earlier)
  end
  redis.call(unpack(command))
end

local function flush(key)
  if thisCall.texts then
    Texts.flush()
  end
  local command = buffers[key]
  if command then
    buffers[key] = nil
    send(command)
  end
end

local function read(command, key, ...)
  if buffers[key] then
    flush(key)
  end
  local reply = redis.call(command, key, ...)
  local kind, bytes = type(reply), 512
  if kind == 'string' then
    bytes = bytes + #reply
  elseif kind == 'table' then
    -- A scan has its items after its cursor.
    local items = (command == 'HSCAN' or command == 'ZSCAN') and reply[2] or reply
    for i = 1, #items do
      bytes = bytes + (items[i] and #items[i] or 0) + 32
    end
  end
  budget = budget - bytes / 2048
  return reply
end

-- For a command that takes any number of values, or of pairs.
local function write(command, key, first, second)
  budget = budget - 0.1 - (#first + (second and #second or 0)) / 2048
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

-- The same for a list of ids, or of short pairs, which are charged as if all were as long as the last.
local function writeAll(command, key, values)
  budget = budget - #values * (0.05 + #values[#values] / 2048)
  local buffer = buffers[key]
  local size = buffer and #buffer
  if buffer and buffer[1] == command and size < 2000 then
    for i = 1, #values do
      buffer[size + i] = values[i]
    end
  else
    buffers[key] = { command, key, unpack(values) }
    if buffer then
      buffers[key].earlier = buffer
    end
  end
end

-- For any other command that writes. Its values are texts, as everywhere.
local function writeNow(command, key, ...)
  flush(key)
  local values, bytes = { ... }, 512
  for i = 1, #values do
    bytes = bytes + #values[i]
  end
  budget = budget - bytes / 2048
  return redis.call(command, key, ...)
end

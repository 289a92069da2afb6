-- Sorted sets in which every score is 0, so that members sort as text and a prefix names a range.

-- Added to a priority, so that negative ones sort first as text.
Index.ZERO = 2 ^ 47

-- Lua and Redis both turn a number into text as a float, which is slow, and the same few keep coming.
local function numeral(number)
  thisCall.numerals = thisCall.numerals or {}
  local text = thisCall.numerals[number]
  if not text then
    text = string.format('%d', number)
    thisCall.numerals[number] = text
  end
  return text
end

-- The prefix of all that `owner` has of one kind. The length keeps any owner's text apart from the rest.
function Index.scope(kind, owner)
  return kind .. ':' .. numeral(#owner) .. ':' .. owner .. ':'
end

-- Splits a member of the index key into kind, owner and the rest.
function Index.split(member)
  local kind, length, start = string.match(member, '^(%a+):(%d+):()')
  if kind then
    return kind, string.sub(member, start, start + length - 1), string.sub(member, start + length + 1)
  end
end

-- An entry sorts by `rank`, then after (or, with `front`, before) all made so far. A member is an entry
-- followed by a job's id.
function Index.entry(rank, front)
  queue.sequence = queue.sequence + 1
  return string.format('%012x%012x', rank, Index.ZERO + (front and -queue.sequence or queue.sequence))
end

function Index.rank(entry)
  local high, low = tonumber(string.sub(entry, 1, 6), 16), tonumber(string.sub(entry, 7, 12), 16)
  return (high or 0) * 16777216 + (low or 0)
end

-- The number that orders entries of one rank.
function Index.sequence(entry)
  return Index.rank(string.sub(entry, 13)) - Index.ZERO
end

function Index.id(member)
  return string.sub(member, 25)
end

-- The jobs of `members` of `key`, where those in `state` stand, as bundles unless they are wanted `apart`.
-- A member that has no such job is removed. Also returns how many were.
function Index.jobs(key, members, state, apart)
  local jobs, at, strays = {}, 1, 0
  for _, job in ipairs(Bundles.loadSorted(members, state, apart)) do
    if job.state == 'unreadable' then
      job.state, job.entry = state, string.sub(members[at], 1, 24)
    end
    if job.state == state and job.entry then
      jobs[#jobs + 1] = job
    else
      write('ZREM', key, members[at])
      strays = strays + 1
    end
    at = at + (job.ids and #job.ids or 1)
  end
  return jobs, strays
end

-- Takes a job, or a bundle, out of the sorted set in which its entry stands.
function Index.leave(key, job)
  writeAll('ZREM', key, job.members or { job.entry .. job.id })
  job.entry = nil
end

-- thisCall.indexed has the scopes that this call has written to.
local function changing(scope)
  thisCall.indexed = thisCall.indexed or {}
  thisCall.indexed[scope] = true
end

-- Returns the member.
function Index.add(scope, rest)
  local member = scope .. rest
  changing(scope)
  write('ZADD', keys.index, '0', member)
  return member
end

function Index.remove(scope, rest)
  changing(scope)
  write('ZREM', keys.index, scope .. rest)
end

function Index.has(member)
  return read('ZSCORE', keys.index, member) ~= false
end

local function membersOf(scope, start, count, cursor)
  local from = cursor and cursor ~= '' and '(' .. start .. cursor or '[' .. start
  -- Writes to other scopes cannot change the answer, so they stay in the buffer and go out together.
  local unrelated = not (thisCall.indexed and thisCall.indexed[scope]) and buffers[keys.index]
  if unrelated then
    buffers[keys.index] = nil
  end
  -- Byte 255 is in no UTF-8 text, so it sorts after all of it.
  local members = read('ZRANGEBYLEX', keys.index, from, '(' .. start .. '\255', 'LIMIT', '0', numeral(count))
  if unrelated then
    buffers[keys.index] = unrelated
  end
  return members
end

-- Up to `count` members of a scope that go on with `prefix`, from after `cursor`, and without scope or prefix.
function Index.list(scope, count, cursor, prefix)
  local start = prefix and scope .. prefix or scope
  local members = membersOf(scope, start, count, cursor)
  for i = 1, #members do
    members[i] = string.sub(members[i], #start + 1)
  end
  return members
end

-- Removes up to `count` members of a scope, and returns them whole.
function Index.take(scope, count)
  local members = membersOf(scope, scope, count)
  if members[1] then
    changing(scope)
    writeAll('ZREM', keys.index, members)
  end
  return members
end

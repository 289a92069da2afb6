-- Sorted sets in which every score is 0, so that members sort as text and a prefix names a range.

-- Added to a priority, so that negative ones sort first as text.
Index.ZERO = 2 ^ 47

-- Lua and Redis both turn a number into text as a float, which is slow, and the same few keep coming.
local numerals = {}

local function numeral(number)
  numerals[number] = numerals[number] or string.format('%d', number)
  return numerals[number]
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

-- `skip` is the length of the member's scope, if it has one.
function Index.id(member, skip)
  return string.sub(member, 25 + (skip or 0))
end

-- The jobs of `members` of `key`, where those in `state` stand. A member that has no such job is removed.
function Index.jobs(key, members, state)
  local ids, jobs = {}, {}
  for i = 1, #members do
    ids[i] = Index.id(members[i])
  end
  for i, job in ipairs(Jobs.loadAll(ids)) do
    if job and job.state == 'unreadable' then
      job.state, job.entry = state, string.sub(members[i], 1, 24)
    end
    if job and job.state == state and job.entry then
      jobs[#jobs + 1] = job
    else
      write('ZREM', key, members[i])
    end
  end
  return jobs
end

function Index.add(member)
  write('ZADD', keys.index, '0', member)
end

function Index.remove(member)
  write('ZREM', keys.index, member)
end

function Index.has(member)
  return read('ZSCORE', keys.index, member) ~= false
end

-- Up to `count` members that start with `prefix`, from after the one that goes on with `cursor`.
function Index.members(prefix, count, cursor)
  local from = cursor and cursor ~= '' and '(' .. prefix .. cursor or '[' .. prefix
  -- Byte 255 is in no UTF-8 text, so it sorts after all of it.
  return read('ZRANGEBYLEX', keys.index, from, '(' .. prefix .. '\255', 'LIMIT', '0', numeral(count))
end

-- The same, without the prefix.
function Index.list(prefix, count, cursor)
  local members = Index.members(prefix, count, cursor)
  for i, member in ipairs(members) do
    members[i] = string.sub(member, #prefix + 1)
  end
  return members
end

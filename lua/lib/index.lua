-- Sorted sets in which every score is 0, so that members sort as text and a prefix names a range.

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
  return string.format('%012x%012x', rank, 2 ^ 47 + (front and -queue.sequence or queue.sequence))
end

function Index.rank(member)
  return tonumber(string.sub(member, 1, 6), 16) * 16777216 + tonumber(string.sub(member, 7, 12), 16)
end

-- `skip` is the length of the member's scope, if it has one.
function Index.id(member, skip)
  return string.sub(member, 25 + (skip or 0))
end

function Index.add(member)
  write('ZADD', keys.index, '0', member)
end

function Index.remove(member)
  write('ZREM', keys.index, member)
end

function Index.has(member)
  return call('ZSCORE', keys.index, member) ~= false
end

-- Up to `count` members that start with `prefix`, from after the one that goes on with `cursor`.
function Index.members(prefix, count, cursor)
  local from = cursor and cursor ~= '' and '(' .. prefix .. cursor or '[' .. prefix
  -- Byte 255 is in no UTF-8 text, so it sorts after all of it.
  return call('ZRANGEBYLEX', keys.index, from, '(' .. prefix .. '\255', 'LIMIT', '0', numeral(count))
end

-- The same, without the prefix.
function Index.list(prefix, count, cursor)
  local members = Index.members(prefix, count, cursor)
  for i, member in ipairs(members) do
    members[i] = string.sub(member, #prefix + 1)
  end
  return members
end

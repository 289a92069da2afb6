-- Reads a state in order, a page at a time. The wait state has four sections: urgent (priority below 0),
-- line, ranked (above 0) and backlog. A cursor names a place, not a count, so jobs that come and go
-- between pages shift nothing.
--
-- Each reader returns the ids, the cursor after each, and where to go on (nil at the end).

local function lexical(key, from, to, idOf, page)
  local members
  if page.descending then
    members =
      read('ZREVRANGEBYLEX', key, page.cursor and '(' .. page.cursor or to, from, 'LIMIT', 0, page.count)
  else
    members = read('ZRANGEBYLEX', key, page.cursor and '(' .. page.cursor or from, to, 'LIMIT', 0, page.count)
  end
  local ids = {}
  for i, member in ipairs(members) do
    ids[i] = idOf(member)
  end
  return ids, members, members[page.count]
end

-- Its cursors leave out the prefix, so that none can lead out of it.
local function indexed(prefix, page)
  local within =
    { count = page.count, descending = page.descending, cursor = page.cursor and prefix .. page.cursor }
  local ids, cursors = lexical(keys.index, '[' .. prefix, '(' .. prefix .. '\255', function(member)
    return Index.id(select(3, Index.split(member)))
  end, within)
  for i, member in ipairs(cursors) do
    cursors[i] = string.sub(member, #prefix + 1)
  end
  return ids, cursors, cursors[page.count]
end

local function line(page)
  local ids, cursors, step = {}, {}, page.descending and -1 or 1
  local cursor = tonumber(page.cursor) or -step * math.huge
  local from = page.descending and math.min(cursor, queue.tail) - page.count
    or math.max(cursor + 1, queue.head)
  local to = math.min(from + page.count, queue.tail) - 1
  from = math.max(from, queue.head)
  if from > to then
    return ids, cursors
  end
  local found = read('LRANGE', keys.line, from - queue.head, to - queue.head)
  for i = page.descending and #found or 1, page.descending and 1 or #found, step do
    if found[i] ~= '' then
      ids[#ids + 1] = found[i]
      cursors[#ids] = string.format('%d', from + i - 1)
    end
  end
  local more = page.descending and from > queue.head or (not page.descending and to + 1 < queue.tail)
  return ids, cursors, more and string.format('%d', page.descending and from or to) or nil
end

-- As Redis orders members of one score: by bytes, whatever the locale.
local function sortsBefore(a, b)
  for i = 1, math.min(#a, #b) do
    if string.byte(a, i) ~= string.byte(b, i) then
      return string.byte(a, i) < string.byte(b, i)
    end
  end
  return #a < #b
end

-- Merges the pinned jobs with the others. Two may share a time, so the cursor is "<time> <id>".
local function finished(key, page)
  local function precedes(a, b)
    if page.descending then
      a, b = b, a
    end
    return a.time < b.time or (a.time == b.time and sortsBefore(a.id, b.id))
  end
  local time, id = string.match(page.cursor or '', '^(%-?%d+) ?(.*)$')
  local cursor = time and { time = tonumber(time), id = id }
  local found = {}
  for _, shift in ipairs({ 0, Retention.PINNED }) do
    local command, from, to = 'ZRANGEBYSCORE', -shift, Retention.PINNED - shift - 1
    if page.descending then
      command, from, to = 'ZREVRANGEBYSCORE', to, from
    end
    from = cursor and math.max(cursor.time, 0) - shift or from
    local ties = cursor and read('ZCOUNT', key, from, from) or 0
    local reply = Scores.read(command, key, from, to, 'WITHSCORES', 'LIMIT', 0, page.count + ties)
    for i = 1, #reply, 2 do
      local each = { id = reply[i], time = reply[i + 1] + shift }
      -- A cursor with no id is past all the jobs of its time.
      if not cursor or (precedes(cursor, each) and (id ~= '' or each.time ~= cursor.time)) then
        found[#found + 1] = each
      end
    end
  end
  table.sort(found, precedes)
  local ids, cursors = {}, {}
  for i = 1, math.min(#found, page.count) do
    ids[i], cursors[i] = found[i].id, string.format('%d ', found[i].time) .. found[i].id
  end
  return ids, cursors, cursors[page.count]
end

-- Leases have no lasting order, so this cursor alone is a count: "<lease> <job within it>".
local function active(page)
  local ids, cursors, looked = {}, {}, 0
  local rank, skip = string.match(page.cursor or '', '^(%d+) (%d+)$')
  rank, skip = tonumber(rank) or 0, tonumber(skip) or 0
  while looked < page.count do
    local lease = read(page.descending and 'ZREVRANGE' or 'ZRANGE', keys.leases, rank, rank)[1]
    if not lease then
      return ids, cursors
    end
    local lock, held = Leases.split(lease)
    local jobs = Jobs.loadAll(held)
    for i = skip + 1, #held do
      local job = jobs[page.descending and #held + 1 - i or i]
      if job and job.lock == lock then
        ids[#ids + 1] = job.id
        cursors[#ids] = rank .. ' ' .. i
      end
    end
    rank, skip, looked = rank + 1, 0, looked + #held
  end
  return ids, cursors, rank .. ' 0'
end

-- Every job, in no order and perhaps more than once, but never missing one that is there throughout.
local function all(page)
  local ids = {}
  local cursor = Scan.page('HSCAN', keys.jobs, page.cursor, page.count, function(id)
    ids[#ids + 1] = id
  end)
  return ids, {}, cursor
end

function Sections.read(page)
  local section = page.section
  if section == 'line' then
    return line(page)
  elseif section == 'urgent' then
    return lexical(keys.ranked, '-', '(' .. Ranked.PRIORITY_ZERO, Index.id, page)
  elseif section == 'ranked' then
    return lexical(keys.ranked, '[' .. Ranked.PRIORITY_ZERO, '+', Index.id, page)
  elseif section == 'delayed' or section == 'blocked' then
    return lexical(keys[section], '-', '+', Index.id, page)
  elseif section == 'backlog' then
    return indexed(page.group and Index.scope('backlog', page.group) or 'backlog:', page)
  elseif section == 'reference' then
    return indexed(Index.scope('reference', page.reference), page)
  elseif section == 'active' then
    return active(page)
  elseif section == 'all' then
    return all(page)
  end
  return finished(keys[section], page)
end

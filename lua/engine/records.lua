-- Reads a job's record: `["name",{options}]`, a line break and the data. A small record is stamped: it starts
-- with "<addedAt> <position> ", the position being that in the line for as long as the job has no status.

function Records.read(job)
  return read('HGET', keys.jobs, job.id) or ''
end

-- nil if there is no such job.
function Records.position(id)
  local record = read('HGET', keys.jobs, id)
  return record and (tonumber(string.match(record, '^%d+ (%d+) ')) or NEVER) or nil
end

function Records.addedAt(job)
  return job.addedAt or tonumber(string.match(Records.read(job), '^%d+')) or 0
end

function Records.parseHeader(record)
  local text = string.match(record, '^[%d ]*([^\n]*)')
  local ok, header = pcall(cjson.decode, text)
  if not ok then
    -- Half of a surrogate pair in `meta` is too much for cjson, and must not cost the job its options.
    ok, header = pcall(cjson.decode, (string.gsub(text, '\\ud[89a-f]%x%x', '\\ufffd')))
  end
  if ok and type(header) == 'table' and type(header[1]) == 'string' then
    return header[1], type(header[2]) == 'table' and header[2] or {}
  end
  return '', {}
end

-- The job's name and options.
function Records.header(job)
  return Records.parseHeader(Records.read(job))
end

function Records.recallPriority(job)
  local record = Records.read(job)
  job.bare = nil
  if string.find(record, '"priority":', 1, true) then
    local _, options = Records.parseHeader(record)
    job.priority = options.priority ~= 0 and options.priority or nil
  end
end

function Records.data(job)
  if job.updated then
    return Notes.get(job, 'data') or ''
  end
  local record = Records.read(job)
  return string.sub(record, (string.find(record, '\n', 1, true) or #record) + 1)
end

function Records.result(job)
  return job.result and Texts.get('result:' .. job.id) or ''
end

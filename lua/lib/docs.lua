-- Small JSON records in the meta hash, one field each: groups, gates, tallies, workers and the like.

local loaded, changed = {}, {}

function Docs.get(kind, id)
  local field = kind .. ':' .. id
  if loaded[field] == nil then
    local text = call('HGET', keys.meta, field)
    loaded[field] = text and cjson.decode(text)
  end
  return loaded[field] or nil
end

-- Stores a record, as it stands when the script ends. nil deletes it.
function Docs.set(kind, id, doc)
  local field = kind .. ':' .. id
  loaded[field] = doc or false
  changed[field] = true
  return doc
end

function Docs.flush()
  for field in pairs(changed) do
    if not loaded[field] then
      write('HDEL', keys.meta, field)
    end
  end
  for field in pairs(changed) do
    if loaded[field] then
      write('HSET', keys.meta, field, cjson.encode(loaded[field]))
    end
  end
end

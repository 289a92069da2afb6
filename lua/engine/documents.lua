-- Small JSON documents in the meta hash, one field each: "<kind>:<id>".

local loaded, changed, stored = {}, {}, {}

function Documents.get(kind, id)
  local field = kind .. ':' .. id
  if loaded[field] == nil then
    local text = read('HGET', keys.meta, field)
    loaded[field], stored[field] = text and cjson.decode(text), text
  end
  return loaded[field] or nil
end

-- Stores a document, as it stands when the call ends. nil deletes it.
function Documents.set(kind, id, doc)
  local field = kind .. ':' .. id
  loaded[field] = doc or false
  changed[field] = true
  return doc
end

thisCall.flushes = thisCall.flushes or {}
thisCall.flushes[#thisCall.flushes + 1] = function()
  for field in pairs(changed) do
    if not loaded[field] then
      write('HDEL', keys.meta, field)
    end
  end
  for field in pairs(changed) do
    local text = loaded[field] and cjson.encode(loaded[field])
    if text and text ~= stored[field] then
      write('HSET', keys.meta, field, text)
    end
  end
end

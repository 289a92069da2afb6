-- Hosts scripts in Lua 5.4 as Dragonfly does, speaking RESP on its standard input and output.
--
-- It is asked `load <sha> <text>` or `run <sha> <number of keys> <keys and arguments>`. It writes each command
-- of the script and reads Redis's reply, and ends with "+reply" and the script's own.
--
-- As on Dragonfly: `unpack` is a global, a float argument is written with %.17g, scores come as numbers, a
-- returned float is sent as text, and a key that was not declared is refused.

local cjson = require('cjson')

local function receive()
  local line = io.read('l') or os.exit()
  local kind, rest = line:sub(1, 1), line:sub(2, -2)
  if kind == '+' or kind == '-' then
    return { [kind == '+' and 'ok' or 'err'] = rest }
  end
  local number = tonumber(rest)
  if kind == ':' then
    return number
  elseif number < 0 then
    return false
  elseif kind == '$' then
    return io.read(number + 2):sub(1, -3)
  end
  local items = {}
  for i = 1, number do
    items[i] = receive()
  end
  return items
end

local function send(value)
  if math.type(value) == 'integer' then
    io.write(':', value, '\r\n')
  elseif math.type(value) == 'float' then
    send(string.format('%.17g', value))
  elseif type(value) == 'string' then
    io.write('$', #value, '\r\n', value, '\r\n')
  elseif type(value) ~= 'table' then
    io.write(value and ':1\r\n' or '$-1\r\n')
  elseif value.err or value.ok then
    io.write(value.err and '-' or '+', (value.err or value.ok):gsub('[\r\n]', ' '), '\r\n')
  else
    io.write('*', #value, '\r\n')
    for i = 1, #value do
      send(value[i])
    end
  end
end

local function toScore(text)
  local score = tonumber(text) or (text == 'inf' and math.huge or -math.huge)
  return math.tointeger(score) or score
end

local function withNumericScores(command, reply)
  local name = command[1]:upper()
  if name == 'ZSCORE' and type(reply) == 'string' then
    return toScore(reply)
  elseif name:find('^Z.*RANGE') and command[5] == 'WITHSCORES' then
    for i = 2, #reply, 2 do
      reply[i] = toScore(reply[i])
    end
  end
  return reply
end

local declared = {}

local function tryCommand(...)
  local command = { ... }
  for i = 1, select('#', ...) do
    local word = command[i]
    if type(word) == 'number' then
      command[i] = string.format(math.type(word) == 'float' and '%.17g' or '%d', word)
    elseif type(word) ~= 'string' then
      return { err = 'ERR command arguments must be strings or numbers, got ' .. type(word) }
    end
  end
  if command[2] and not declared[command[2]] then
    return { err = 'ERR the script uses the undeclared key ' .. command[2] }
  end
  send(command)
  io.flush()
  return withNumericScores(command, receive())
end

local function runCommand(...)
  local reply = tryCommand(...)
  if type(reply) == 'table' and reply.err then
    error(reply.err, 0)
  end
  return reply
end

local function withIntegers(value)
  if type(value) == 'table' then
    for key, item in pairs(value) do
      value[key] = withIntegers(item)
    end
  end
  return type(value) == 'number' and math.tointeger(value) or value
end

local function decode(text)
  local value = cjson.decode(text)
  return arg[1] == 'integers' and withIntegers(value) or value
end

local globals = {
  redis = { call = runCommand, pcall = tryCommand },
  cjson = { encode = cjson.encode, decode = decode, null = cjson.null },
  -- The two agree on little-endian doubles, which are all that the scripts pack.
  struct = { pack = string.pack, unpack = string.unpack },
  unpack = table.unpack,
}
for name in
  ('string table math pairs ipairs next select type tonumber tostring pcall error setmetatable'):gmatch('%a+')
do
  globals[name] = _G[name]
end

local environment = setmetatable({}, {
  __index = function(_, name)
    return globals[name] or error('there is no global ' .. name, 2)
  end,
  __newindex = function(_, name)
    error('a script may not set the global ' .. name, 2)
  end,
})

local scripts, requests = {}, {}

function requests.load(words)
  local sha, text = words[2], words[3]
  local script, problem = load(text, '=script', 't', environment)
  scripts[sha] = script and { run = script, text = text }
  return script and sha or { err = 'ERR ' .. problem }
end

-- A built script's line numbers match no file, so an error quotes its line.
local function lineAt(text, number)
  for line in text:gmatch('[^\n]*') do
    number = number - 1
    if number == 0 then
      return ', in: ' .. line
    end
  end
  return ''
end

function requests.run(words)
  local script, lastKey = scripts[words[2]], 3 + tonumber(words[3])
  globals.KEYS, globals.ARGV =
    table.move(words, 4, lastKey, 1, {}), table.move(words, lastKey + 1, #words, 1, {})
  declared = {}
  for _, key in ipairs(globals.KEYS) do
    declared[key] = true
  end
  local ok, result = pcall(script.run)
  if ok or type(result) == 'table' then
    return result
  end
  local line = tonumber(result:match('^script:(%d+):'))
  return { err = line and 'ERR ' .. result .. lineAt(script.text, line) or result }
end

io.stdout:setvbuf('full')
while true do
  local words = receive()
  local reply = requests[words[1]](words)
  io.write('+reply\r\n')
  send(reply)
  io.flush()
end

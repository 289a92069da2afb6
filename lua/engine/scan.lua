-- Goes through a hash or a sorted set. A scan returns values too, and a value can be megabytes, so each step
-- asks for as little as it can.

-- Shows `visit` up to about `most` fields or members, each with its value. Returns where to go on, or nil at the end.
function Scan.page(command, key, cursor, most, visit)
  cursor = cursor or '0'
  repeat
    local page = read(command, key, cursor, 'COUNT', '1')
    cursor = page[1]
    for i = 1, #page[2], 2 do
      visit(page[2][i], page[2][i + 1])
      most = most - 1
    end
  until cursor == '0' or most <= 0 or not hasBudget()
  return cursor ~= '0' and cursor or nil
end

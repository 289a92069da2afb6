-- What every script must agree on. The two records that each call rewrites are packed doubles, which cost
-- a twentieth of what JSON does.

local VERSION = '1'

-- changes, head, tail, holes, ranked, backlog, active, due, nextRun, revoked, sequence, names
local COUNTERS = '<dddddddddddd'

-- minute, completed, runs, ran, waited, failed, retried, cancelled
local METRIC = '<dddddddd'

-- A deadline that is not set.
local NEVER = math.huge

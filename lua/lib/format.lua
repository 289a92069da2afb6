-- What every script must agree on. The two records that each call rewrites are packed doubles, which cost
-- a twentieth of what JSON does.

local VERSION = '1'

-- changes, head, tail, holes, ranked, backlog, active, due, nextRun, revoked, sequence, names
local COUNTERS = '<dddddddddddd'

-- minute, completed, runs, ran, waited, failed, retried, cancelled
local METRIC = '<dddddddd'

-- Redis keeps a hash of up to 512 short values as a list, which every lookup scans. One value of over 64
-- bytes, even if it is overwritten at once, makes it a table. That pays from this many running jobs.
local WIDE, CROWD = '-----------------------------------------------------------------', 16

-- A deadline that is not set.
local NEVER = math.huge

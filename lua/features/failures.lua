-- A job with the option `onFailure` posts a letter each time that it fails for good, and that letter becomes
-- the job which the option names. Copying its data is a chore, so `failures` has those that are yet to be posted.

function Failures.note(job)
  job.failures = job.failures or {}
  table.insert(job.failures, { reason = job.reason, code = job.code })
  Jobs.save(job)
end

function Failures.post(job)
  local name, options = Records.header(job)
  local onFailure = options.onFailure
  -- A queue's name as an address has it.
  local to = onFailure and string.gsub(onFailure.queue or '', '[%%:]', { ['%'] = '%25', [':'] = '%3A' })
  for _, letter in ipairs(onFailure and job.failures or {}) do
    letter.kind, letter.from, letter.name, letter.onFailure = 'failure', job.id, name, onFailure
    Outbox.post(to, letter, Records.data(job))
  end
  job.failures = nil
  Jobs.save(job)
end

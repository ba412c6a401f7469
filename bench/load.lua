-- Sends the requests of a file in turn. Arguments: the file, a number of replies to stop at, and the
-- statuses to expect. With none, wrk itself counts any status of 400 or more as a failure, at less cost.
local requests, sent, replies = {}, 0, 0
local expected = {}

function init(args)
  for request in io.open(args[1]):read("*a"):gmatch("([^%z]+)") do requests[#requests + 1] = request end
  local limit = tonumber(args[2])
  for index = 3, #args do expected[tonumber(args[index])] = true end
  if #args < 3 then return end

  response = function(status)
    replies = replies + 1
    if not expected[status] then print("unexpected status " .. status) os.exit(1) end
    if replies == limit then print("RESULT 0 0 0 0") os.exit(0) end
  end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function done(summary)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  print(string.format("RESULT %f %d %d %d", summary.requests / summary.duration * 1e6, errors.status, broken, summary.requests))
end

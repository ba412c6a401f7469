-- Logs in with the requests of a file, and checks each new token once.
dofile((debug.getinfo(1).source:gsub("^@", ""):gsub("soak.lua$", "load.lua")))
local login, tokens = request, {}

function request()
  local token = table.remove(tokens)
  return token and wrk.format("GET", "/verify", { Authorization = "Bearer " .. token }) or login()
end

function response(_, _, body)
  tokens[#tokens + 1] = body and body:match('"token":"([^"]+)"')
end

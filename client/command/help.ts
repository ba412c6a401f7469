export function helpFor(program: string): string {
  return `Usage: ${program} <command> [flags]
       ${program} --version

  join     Give this machine a user of its own. Once it has one, say so.
  token    Print a token. Calls share one until it is due, or the server has ended it.
  run      Keep a token in a file, until stopped.
  status   Log in, and say whether that works, or why not.
  sidecar  Check tokens for a proxy or a service on this machine, until stopped.

The commands join, token and run join first if need be. A sidecar takes only --server-url, --pin
and --ca-file from this list. Each of these flags is also a variable, such as SERVER_URL:

  --server-url URL      The server. It is remembered after the first join.
  --join-key-file FILE  Holds the join key. The variable JOIN_KEY, the key itself, works too.
  --pin PIN             The pin that the server prints. Not needed if Node trusts the certificate.
  --ca-file FILE        Holds CAs that vouch for the server, such as a company's.
  --agent-user NAME     The name to take. Default: the prefix, the hostname and random digits.
  --agent-prefix TEXT   The key's prefix, if it has one.
  --state-dir FOLDER    Holds the credentials. Default: /var/lib/fleet-agent.
  --tries N             How often join and token try while the server is away. Default: 5.

A pod or a CI job needs no join key and no state folder. It gives these two instead:

  --trust NAME                The trust that lets it in.
  --identity-token-file FILE  Holds its platform's token, and is read at each login.

Flags of join:

  --again               Join anew, and set the old identity aside once that has worked.

Flags of token:

  --fresh               Log in anew.
  --check-every TIME    How often to check the token. Default: 1m, or what the server asks for.

Flags of status:

  --json                Print the same as JSON.

Flags of run:

  --token-file FILE     Default: token, in the state folder.
  --mode MODE           The file's permissions. Default: 600.
  --owner USER:GROUP    The file's owner.
  --exec COMMAND        A shell command to run after each change of the file.
  --check-every TIME    How often to check the token. Default: 1m, or what the server asks for.
  --rotate-every TIME   How often to change the password: 1d or more. Default: never.

Flags of sidecar:

  --api-key-file FILE   Holds a key with the role checker. Or set API_KEY_FILE or API_KEY.
  --listen ADDRESS      HOST:PORT, or the path of a Unix socket. The default is 127.0.0.1:4004.
  --mode MODE           The socket's permissions. Default: 666.
  --owner USER:GROUP    The socket's owner.
  --outage-grace TIME   How long to answer without the server, and perhaps miss a ban. Default: 0.
  --max-lag TIME        How late a ban may arrive at a distant site: 1s to 1m. Default: at once.

Exit codes: 0 done, 75 a later run may succeed, 1 someone must act.
`
}

#!/bin/sh
# Gives this machine a user of its own, with a join key. It needs curl and the POSIX tools.
# Run it at every boot, and daily: it finishes a join that was cut short, and once joined it only
# keeps its files up to date, ca.pem among them.
#
#   SERVER_URL=https://auth.example.com:4003 PIN=sha256//... JOIN_KEY_FILE=join-key sh join.sh
#
#   SERVER_URL     the server, with any path before /join. It is remembered.
#   JOIN_KEY_FILE  a file that holds the key. JOIN_KEY, the key itself, works too.
#   PIN            the pin that the server prints. Leave it out if curl trusts the certificate.
#   AGENT_USER     the name to take. The default is AGENT_PREFIX, the host's name and random digits.
#   AGENT_PREFIX   the key's prefix, if it has one
#   STATE_DIR      gets "credentials" (name:password), "name", "password", "url" and ca.pem.
#                  Default: /var/lib/fleet-agent
#   TRIES          how often to try while the server is away. Default: 5
#
# It exits with 0 once joined, with 75 if a later run may succeed, and with 1 if someone must act.
set -eu
umask 077

TRY_LATER=75
state=${STATE_DIR:-/var/lib/fleet-agent}
credentials=$state/credentials

warn() {
  printf 'join.sh: %s\n' "$1" >&2
}

fail() {
  warn "$1"
  exit "${2:-1}"
}

random_hex() {
  od -An -v -N"$1" -tx1 /dev/urandom | tr -d ' \n'
}

# JSON and curl's configuration quote alike. printf is built in, so no process shows the text.
quoted() {
  printf '"%s"' "$(printf '%s' "$1" | sed 's/[\\"]/\\&/g')"
}

# A field of the server's error, safe to print.
reply_field() {
  sed -En 's/.*"'"$1"'":"(([^"\\]|\\.)*)".*/\1/p' "$work/reply" |
    sed 's/\\\(["\\]\)/\1/g' | tr -d '[:cntrl:]'
}

# Editors and secret stores add line ends, byte-order marks, and the zero bytes of UTF-16.
bare() {
  LC_ALL=C tr -d '\000\357\273\277\376\377[:space:]'
}

require_tools() {
  for tool in curl od tr sed uname sync ln mv rm mkdir chmod sleep; do
    command -v "$tool" >/dev/null || fail "Install $tool, which is not on the PATH."
  done
}

# Sets $url, and fails unless it can be used.
read_url() {
  url=${SERVER_URL:-}
  if [ -z "$url" ] && [ -r "$state/url" ]; then IFS= read -r url <"$state/url" || :; fi
  url=$(printf '%s' "$url" | tr -d '\r\n')
  url=${url%/}
  case $url in
    https://?*) ;;
    *) false ;;
  esac
}

read_settings() {
  read_url || fail 'Set SERVER_URL to an address that begins with https://.'
  PIN=$(printf '%s' "${PIN:-}" | bare)
  tries=$(printf '%s' "${TRIES:-5}" | bare)
  case ${PIN:-} in
    '' | sha256//?*) ;;
    *) fail 'PIN must begin with sha256//, as the server prints it.' ;;
  esac
  case $tries in
    '' | *[!0-9]*) fail 'TRIES must be a whole number.' ;;
  esac
  case ${AGENT_USER:-}${AGENT_PREFIX:-} in
    *:* | *[[:cntrl:]]*) fail 'A name must not contain a colon or a control character.' ;;
  esac

  key=$(printf '%s' "${JOIN_KEY:-}" | bare)
  if [ -n "${JOIN_KEY_FILE:-}" ]; then
    [ -r "$JOIN_KEY_FILE" ] || fail 'JOIN_KEY_FILE names no file that can be read.'
    key=$(bare <"$JOIN_KEY_FILE")
    [ -n "$key" ] || fail 'The file that JOIN_KEY_FILE names is empty.'
  fi
  case $key in
    '') fail 'Set JOIN_KEY_FILE or JOIN_KEY. A key begins with fajk_.' ;;
    *[!A-Za-z0-9_]*) fail 'Give the key alone, with no quotes: it has only letters, digits and _.' ;;
  esac
}

make_work_folder() {
  work=$state/.join-$(random_hex 8)
  mkdir "$work" || return
  trap 'rm -rf "$work"' EXIT
  trap 'exit $TRY_LATER' HUP INT TERM
}

# replace FILE moves it from the work folder to the state folder, whole even after a power cut.
replace() {
  sync "$work/$1" 2>/dev/null || sync
  mv -f "$work/$1" "$state/$1" || return
  sync "$state" 2>/dev/null || sync
}

# holds FILE TEXT. read fails where there is no line end, as there should be none.
holds() {
  [ -r "$state/$1" ] && ! IFS= read -r held <"$state/$1" && [ "$held" = "$2" ]
}

# keep FILE TEXT
keep() {
  holds "$1" "$2" && return
  { printf '%s' "$2" >"$work/$1" && replace "$1"; } 2>/dev/null ||
    warn "Cannot write $state/$1. Check the folder's owner, and the disk."
}

read_credentials() {
  IFS=: read -r name password <"$credentials" || :
  [ -n "${name:-}" ] && [ -n "${password:-}" ] ||
    fail "Cannot read name:password in $credentials. Restore it, or delete it to join again."
}

# The Node agent may change the password meanwhile, and then the old one must not stay.
copy_credentials() {
  copied=
  while read_credentials && [ "$copied" != "$name:$password" ]; do
    keep name "$name"
    keep password "$password"
    copied=$name:$password
  done
}

# wanted_name DIGITS
wanted_name() {
  printf '%s' "${AGENT_USER:-${AGENT_PREFIX:-}$(uname -n)-$1}"
}

# They are on the disk before the server hears of them, so a lost reply loses nothing.
save_credentials() {
  new_name=$(wanted_name "$(random_hex 4)")
  secret=$(random_hex 20)
  [ ${#secret} -eq 40 ] || fail 'Cannot read /dev/urandom.'
  printf '%s:fa%s\n' "$new_name" "$secret" >"$work/credentials"
  sync "$work/credentials" 2>/dev/null || sync
  # ln never replaces a file, so runs at the same time all use what the first one saved.
  ln "$work/credentials" "$credentials" 2>/dev/null ||
    [ -f "$credentials" ] || fail "Cannot make $credentials, which needs hard links."
  rm "$work/credentials"
  sync "$state" 2>/dev/null || sync
}

name_suits_settings() {
  case $name in
    "${AGENT_USER:-}") ;;
    "${AGENT_PREFIX:-}"*) [ -z "${AGENT_USER:-}" ] ;;
    *) false ;;
  esac
}

# The password and the random digits stay, so runs at the same time agree on the new name.
change_name() {
  digits=$(printf '%s\n' "$name" | sed -En 's/.*-([0-9a-f]{8})$/\1/p')
  name=$(wanted_name "${digits:-$(random_hex 4)}")
  printf '%s:%s\n' "$name" "$password" >"$work/credentials"
  replace credentials
}

# Whether the reply is a refusal by fleet-auth itself. Any other means that the call did not reach
# it, as when a proxy answers 404 for a server that is stopped.
is_own_refusal() {
  [ "$status" = 401 ] && has_header www-authenticate '.*realm="fleet-auth"' && return
  [ "$status" -ge 400 ] && [ -n "$(reply_field message)" ] || return
  case $status:$(reply_field error) in
    400:malformed_* | 401:invalid_credentials | 401:join_key_* | 403:forbidden | 403:untrusted_peer) ;;
    404:not_found | 405:method_not_allowed | 409:user_exists | 422:*_field) ;;
    *: | *:*[!a-z_]*) false ;;
    *) has_header cache-control 'no-store$' ;;
  esac
}

# has_header NAME PATTERN, both in lower case
has_header() {
  [ -n "$(LC_ALL=C tr -d '\r' <"$work/headers" | LC_ALL=C tr A-Z a-z | sed -n "/^$1: *$2/p")" ]
}

# Whether the reply is what fleet-auth gives for $path, and not, say, a page about maintenance.
is_success() {
  [ "$status" = 200 ] || return
  case $path in
    /ca.pem) [ -n "$(sed -n '/^-----BEGIN CERTIFICATE-----/p' "$work/reply")" ] ;;
    /join) [ -n "$(reply_field user-name)" ] ;;
    /session) [ -n "$(reply_field token)" ] ;;
  esac
}

# request PATH CONFIGURATION [CURL OPTION...] sets $status, and leaves the body in $work/reply.
# It returns only with a success or with fleet-auth's own refusal.
# Secrets go in CONFIGURATION, which curl reads from a pipe.
request() {
  path=$1 configuration=$2 try=1
  shift 2
  while :; do
    curl_exit=0
    rm -f "$work/reply"
    status=$(printf '%s\n' "$configuration" |
      curl -q -K - -sS -g -m 30 -o "$work/reply" -D "$work/headers" -w '%{http_code}' \
        "$@" "$url$path") || curl_exit=$?
    case $curl_exit:$status in
      0:408 | 0:429 | 0:5??) problem="The server answered $status." ;;
      0:*)
        # An old curl makes no file for an empty body.
        [ -f "$work/reply" ] || : >"$work/reply"
        if is_success || is_own_refusal; then return 0; fi
        problem="$url$path gave $status, but not as fleet-auth does. Check SERVER_URL, and any proxy."
        ;;
      90:*) fail "The server's key does not match PIN, so nothing was sent. Check both." ;;
      [1-4]:* | 48:* | 12[67]:*) fail 'curl cannot make this request. Check SERVER_URL and curl.' ;;
      23:*) fail "curl cannot write in $state." ;;
      51:* | 60:* | 77:*) fail "The certificate is not trusted. Check PIN, SERVER_URL and the clock." ;;
      *) problem='No answer came from the server.' ;;
    esac
    [ "$try" -lt "$tries" ] || fail "$problem Run this again later." $TRY_LATER
    sleep $((try * 2))
    try=$((try + 1))
  done
}

post() {
  if [ -f "$state/ca.pem" ]; then set -- "$@" --cacert "$state/ca.pem"; fi
  request "$@" -H 'Content-Type: application/json'
}

# -k turns off the usual check, which needs the CA. The pin takes its place.
fetch_ca() {
  request /ca.pem '' -k --pinnedpubkey "$PIN"
  [ "$status" = 200 ] || fail "$url/ca.pem gave $status. Without a generated CA, leave PIN out."
  chmod 644 "$work/reply"
  mv "$work/reply" "$state/ca.pem"
}

# served_ca TRUSTED TARGET. --capath keeps the system's CAs from vouching in place of TRUSTED.
# Two calls take under five seconds.
served_ca() {
  status=$(LC_ALL=C curl -q -s -g -m 2.4 --cacert "$1" --capath "$work" \
    -o "$2" -w '%{http_code}' "$url/ca.pem" 2>/dev/null)
}

same_text() {
  [ "$(sed '' "$1")" = "$(sed '' "$2")" ]
}

# Takes the CAs that the server announces, if the server can still be trusted by those alone.
refresh_ca() {
  served_ca "$state/ca.pem" "$work/ca.pem" || {
    [ $? != 60 ] || warn "$state/ca.pem does not vouch for $url. Check the clock, or fetch it anew."
    return 0
  }
  keep url "$url"
  [ "$status" = 200 ] && ! same_text "$state/ca.pem" "$work/ca.pem" || return 0
  # The second call may reach another replica, which speaks for the first only if they agree.
  if served_ca "$work/ca.pem" "$work/again" && same_text "$work/ca.pem" "$work/again"; then
    chmod 644 "$work/ca.pem" && replace ca.pem
  else
    warn "ca.pem stays as it is, since $url could not be verified with the one that it offers."
  fi
}

join_with_key() {
  body="{\"user-name\": $(quoted "$name"), \"password\": $(quoted "$password")}"
  post /join "header = \"Authorization: Bearer $key\"
data = $(quoted "$body")"
  [ "$status" = 200 ]
}

log_in() {
  post /session "user = $(quoted "$name:$password")" -d '{}'
  [ "$status" = 200 ]
}

advice_for() {
  case $1 in
    join_key_invalid) echo 'Check that the key is whole, and is for this server.' ;;
    join_key_*) echo 'Ask an admin for a new key.' ;;
    user_exists) echo 'If that user is this machine, ask for a key for its name, and for no ban.' ;;
    invalid_field) echo 'Set AGENT_PREFIX or AGENT_USER to suit the key.' ;;
    *) echo 'Check SERVER_URL, and that the server has the route /join.' ;;
  esac
}

finish() {
  copy_credentials
  [ -f "$state/joined" ] || : >"$state/joined"
  printf 'Joined as %s. The name and password are in %s.\n' "$name" "$credentials"
  exit 0
}

if [ -f "$state/joined" ] && [ -f "$credentials" ]; then
  # The machine has joined, so neither a read-only folder nor an absent server fails this run.
  make_work_folder 2>/dev/null || :
  if read_url; then
    # Where ca.pem can check a new address, a mistyped one does not replace the one that works.
    [ -f "$state/url" ] && [ -f "$state/ca.pem" ] || keep url "$url"
    if [ -f "$state/ca.pem" ]; then refresh_ca || :; fi
  fi
  finish
fi

require_tools
read_settings
mkdir -p "$state"
make_work_folder
keep url "$url"

tried_before=true
if [ ! -f "$credentials" ]; then
  tried_before=false
  rm -f "$state/joined"
  save_credentials
fi
read_credentials

if [ -n "$PIN" ]; then fetch_ca; fi
if ! name_suits_settings; then
  # An earlier run may have got in unawares, and then its name must not be lost.
  if log_in; then
    [ -n "${AGENT_USER:-}" ] || finish
    fail "An earlier run joined with the name $name. To take another, delete $credentials."
  fi
  case $status in
    401 | 403) change_name ;;
    *) fail "Cannot tell whether $name has joined: $url/session gave $status." ;;
  esac
fi
if join_with_key; then finish; fi

code=$(reply_field error)
refusal="$name was refused with $status $code: $(reply_field message)
$(advice_for "$code")"
case $status in
  409) refusal="$refusal To take another name, set AGENT_USER." ;;
esac
# An earlier run may have got in unawares, with a key that has since been revoked or replaced.
if $tried_before && log_in; then finish; fi
fail "$refusal"

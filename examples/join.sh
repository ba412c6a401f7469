#!/bin/sh
# Gives this machine a user of its own, and tokens. It needs curl and the POSIX tools, or BusyBox.
#
#   SERVER_URL=https://auth.example.com:4003 PIN=sha256//... JOIN_KEY_FILE=join-key sh join.sh
#
#   sh join.sh        joins. Run it at every boot, and daily: it finishes a join that was cut short,
#                     and once joined it keeps its files up to date, ca.pem among them.
#   sh join.sh token  prints a token, and joins first if need be. Calls share a token until it is
#                     due, and ask the server whether it is still valid as often as the server says,
#                     or as --check-every 5m does. With --fresh it logs in anew.
#
#   SERVER_URL     the server, with any path before /join. It is remembered.
#   JOIN_KEY_FILE  a file that holds the key. JOIN_KEY, the key itself, works too.
#   PIN            the pin that the server prints. Leave it out if curl trusts the certificate.
#   CA_FILE        a file of CAs for the server, in place of a pin
#   AGENT_USER     the name to take. The default is AGENT_PREFIX, the host's name and random digits.
#   AGENT_PREFIX   the key's prefix, if it has one
#   AGAIN          1 makes a machine that has joined join anew. Its old identity is set aside.
#   STATE_DIR      gets "credentials" (name:password), "name", "password", "url" and ca.pem.
#                  Default: /var/lib/fleet-agent
#   TRIES          how often to try while the server is away. Default: 5
#
# It exits with 0 on success, with 75 if a later run may succeed, and with 1 if someone must act.
set -eu
umask 077

VERSION=0.3.0
TRY_LATER=75
SHARED_TOKEN=join-sh-token

# ---- Text ----

warn() {
  printf 'join.sh: %s\n' "$1" >&2
}

fail() {
  warn "$1"
  exit "${2:-1}"
}

# A join command uses another folder than the default, so the identity may well be there.
no_identity() {
  [ ! -f "$state/credentials" ] || return 0
  printf ' There is no identity in %s. ' "$state"
  if [ -f fleet-agent/credentials ]; then
    echo './fleet-agent has one: to use it, set STATE_DIR=fleet-agent.'
  else
    echo 'If this machine has joined, name its folder in STATE_DIR.'
  fi
}

random_hex() {
  od -An -v -N"$1" -tx1 /dev/urandom | tr -d ' \n'
}

# JSON and curl's configuration quote alike. printf is built in, so no process shows the text.
quoted() {
  printf '"%s"' "$(printf '%s' "$1" | sed 's/[\\"]/\\&/g')"
}

# Editors and secret stores add line ends, byte-order marks, and the zero bytes of UTF-16.
bare() {
  LC_ALL=C tr -d '\000\357\273\277\376\377[:space:]'
}

# A list that was saved on Windows leaves a carriage return on each value.
one_line() {
  printf '%s' "$1" | tr -d '\r\n'
}

# Prints the certificates in a file, also where a secret store wrote \n for the line ends.
certificates_in() {
  LC_ALL=C tr -d '\000\357\273\277\376\377\r" \t' <"$1" | sed 's/\\r//g; s/\\n/\
/g' | sed -n '/^-----BEGINCERT/,/^-----ENDCERT/ { s/CERTIFICATE-----/ &/; p; }'
}

same_text() {
  [ "$(sed '' "$1")" = "$(sed '' "$2")" ]
}

# The first 16 hex digits of the input's SHA-256, or nothing where no tool can hash.
short_hash() {
  { sha256sum || openssl dgst -sha256 -r; } 2>/dev/null | sed -En 's/^([0-9a-f]{16}).*/\1/p'
}

# ---- Settings ----

require_tools() {
  for tool; do
    command -v "$tool" >/dev/null || fail "Install $tool, which is not on the PATH."
  done
}

read_settings() {
  state=$(one_line "${STATE_DIR:-/var/lib/fleet-agent}")
  url=$(one_line "${SERVER_URL:-$(saved url)}")
  url=${url%/}
  PIN=$(printf '%s' "${PIN:-}" | bare)
  CA_FILE=$(one_line "${CA_FILE:-}")
  AGENT_USER=$(one_line "${AGENT_USER:-}")
  AGENT_PREFIX=$(one_line "${AGENT_PREFIX:-}")
  tries=$(printf '%s' "${TRIES:-5}" | bare)
  timeout=30
  case $(printf '%s' "${AGAIN:-}" | bare) in
    1 | true) again=true ;;
    '' | 0 | false) again=false ;;
    *) fail 'AGAIN must be 1 or 0.' ;;
  esac
  read_key
}

# Only a run that sends a secret depends on these.
check_settings() {
  case $url in
    https://?*) ;;
    *) fail "Set SERVER_URL to an address that begins with https://.$(no_identity)" ;;
  esac
  case $PIN in
    '' | sha256//?*) ;;
    *) fail 'PIN must begin with sha256//, as the server prints it.' ;;
  esac
  case $tries in
    '' | *[!0-9]*) fail 'TRIES must be a whole number.' ;;
  esac
  case $AGENT_USER$AGENT_PREFIX in
    *:* | *[[:cntrl:]]*) fail 'A name must not contain a colon or a control character.' ;;
  esac
}

# Sets $key and $key_id, or else $why_no_key. A machine that has got in needs no key.
read_key() {
  key=$(printf '%s' "${JOIN_KEY:-}" | bare)
  key_file=$(one_line "${JOIN_KEY_FILE:-}")
  why_no_key='Set JOIN_KEY_FILE or JOIN_KEY. A key begins with fajk_.'
  if [ -r "$key_file" ]; then
    key=$(bare <"$key_file") why_no_key='The file that JOIN_KEY_FILE names is empty.'
  elif [ -n "$key_file" ]; then
    key='' why_no_key='JOIN_KEY_FILE names no file that can be read.'
  fi
  case $key in
    *[!A-Za-z0-9_]*)
      key='' why_no_key='Give the key alone, with no quotes: it has only letters, digits and _.'
      ;;
  esac
  key_id=$(printf '%s\n' "$key" | sed -En 's/^fajk_([0-9a-f]{16})_.*/\1/p')
}

# read_check_every DURATION sets $check_every, in seconds.
read_check_every() {
  seconds=$(printf '%s\n' "$1" |
    sed -En '/^[1-9][0-9]{0,5}[smhd]$/ { s/s//; s/m/*60/; s/h/*3600/; s/d/*86400/; p; }')
  [ -n "$seconds" ] || fail '--check-every must be a duration such as 30s, 5m or 1h.'
  check_every=$(($seconds))
}

# ---- The state folder, which the Node agent may be using too ----

# Where the state folder is read-only or full, a machine that has joined can still log in.
make_work_folder() {
  work=$state/.join-$(random_hex 8) can_save=true
  if ! mkdir "$work" 2>/dev/null; then
    work=${TMPDIR:-/tmp}/${work##*/} can_save=false
    mkdir "$work" || return
  fi
  trap 'rm -rf "$work"' EXIT
  trap 'exit $TRY_LATER' HUP INT TERM
  mkdir "$work/none"
}

has_joined() {
  [ -f "$state/joined" ] && [ -f "$state/credentials" ]
}

# saved FILE prints its text, or nothing.
saved() {
  sed '' "$state/$1" 2>/dev/null | tr -d '\r'
}

# What root writes in a service account's folder must stay readable by that account.
hand_over() {
  owner=$({ ls -ndL "$state/credentials" || ls -ndL "$state"; } 2>/dev/null |
    sed -En 's/^[^ ]+ +[0-9]+ +([0-9]+) +([0-9]+) .*/\1:\2/p')
  chown -h "$owner" "$1" 2>/dev/null || :
}

flush() {
  sync "$1" 2>/dev/null || sync
}

# replace FILE moves it from the work folder to the state folder, whole even after a power cut.
replace() {
  $can_save || return
  hand_over "$work/$1"
  flush "$work/$1"
  mv -f "$work/$1" "$state/$1" || return
  flush "$state"
}

# holds FILE TEXT. read fails where there is no line end, as there should be none.
holds() {
  [ -r "$state/$1" ] && ! IFS= read -r held <"$state/$1" && [ "$held" = "$2" ]
}

cannot_write() {
  printf "Cannot write %s. Check the folder's owner, and the disk." "$state/$1"
}

# keep FILE TEXT
keep() {
  holds "$1" "$2" && return
  { printf '%s' "$2" >"$work/$1" && replace "$1"; } 2>/dev/null || warn "$(cannot_write "$1")"
}

# keep_copy FILE SOURCE
keep_copy() {
  sed '' "$2" >"$work/$1" || return
  [ "$1" != ca.pem ] || chmod 644 "$work/$1"
  replace "$1"
}

# An editor may have added a byte-order mark, or a space after a password that was generated.
read_credentials() {
  line=$(saved credentials | LC_ALL=C sed -En "1 { s/^$(printf '\357\273\277')//
    s/(:fa[0-9a-f]{40})[[:space:]]+\$/\\1/; /:/p; }")
  name=${line%%:*} password=${line#*:}
  [ -n "$name" ] && [ -n "$password" ] ||
    fail "Cannot read name:password in $state/credentials. Restore it, or join anew with AGAIN=1."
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

# What else the server may hold: the Node agent saves each password before the server hears of it.
# Only that program changes "credentials" to match, so that the two never undo each other's work.
other_passwords() {
  for file in "$state"/next-password-*; do printf '%s\n' "$(saved "${file##*/}")"; done
  for file in credentials joining-again/credentials; do
    printf '%s\n' "$(saved $file | sed 's/^[^:]*://; s/[[:space:]]*$//')"
  done
  saved recent-passwords | sed 4q
}

# ---- Calls to the server ----

# A field of the server's error, safe to print.
reply_field() {
  sed -En 's/.*"'"$1"'":"(([^"\\]|\\.)*)".*/\1/p' "$work/reply" |
    sed 's/\\\(["\\]\)/\1/g' | tr -d '[:cntrl:]'
}

# header NAME prints its values. The name and the values are in lower case.
header() {
  LC_ALL=C tr -d '\r' <"$work/headers" | LC_ALL=C tr A-Z a-z | sed -n "s/^$1: *//p"
}

# has_header NAME PATTERN
has_header() {
  [ -n "$(header "$1" | sed -n "/^$2/p")" ]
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

# Whether the reply is what fleet-auth gives for $path, and not, say, a page about maintenance.
is_success() {
  [ "$status" = 200 ] || return
  case $path in
    /ca.pem) [ -n "$(certificates_in "$work/reply")" ] ;;
    /join) [ -n "$(reply_field user-name)" ] ;;
    /session) [ -n "$(reply_field token)" ] ;;
  esac
}

# permanent PROBLEM and retryable PROBLEM note why a call has no answer, for give_up.
permanent() {
  problem=$1 exit_code=1
}

retryable() {
  problem="$1 Run this again later." exit_code=$TRY_LATER
}

give_up() {
  fail "$problem" "$exit_code"
}

# request PATH CONFIGURATION [CURL OPTION...] sets $status, and leaves the body in $work/reply.
# It succeeds only with a success or with fleet-auth's own refusal, and otherwise sets $problem.
# Secrets go in CONFIGURATION, which curl reads from a pipe.
request() {
  path=$1 configuration=$2 try=1
  shift 2
  while :; do
    curl_exit=0 problem='' is_distrusted=false
    rm -f "$work/reply"
    status=$(printf '%s\n' "$configuration" |
      curl -q -K - -sS -g -m "$timeout" -A "fleet-join/$VERSION" -o "$work/reply" \
        -D "$work/headers" -w '%{http_code}' "$@" "$url$path" 2>"$work/error") || curl_exit=$?
    cause=$(sed -n '1s/^curl: ([0-9]*) \(.*[^.]\)\.*$/ (\1)/p' "$work/error")
    case $curl_exit:$status in
      0:408 | 0:429 | 0:5??) retryable "The server answered $status." ;;
      0:*)
        # An old curl makes no file for an empty body.
        [ -f "$work/reply" ] || : >"$work/reply"
        if is_success || is_own_refusal; then return 0; fi
        retryable "$url$path gave $status, but not as fleet-auth does. Check SERVER_URL, and any proxy."
        ;;
      90:*) permanent "The server's key does not match PIN, so nothing was sent. Check both." ;;
      [1-4]:* | 48:* | 12[67]:*) permanent "curl cannot make this request$cause. Check SERVER_URL and curl." ;;
      23:*) permanent "curl cannot write in ${work%/*}." ;;
      51:* | 60:* | 77:*)
        is_distrusted=true
        permanent "The certificate is not trusted$cause. Check PIN or CA_FILE, SERVER_URL and the clock."
        ;;
      *) retryable "No answer came from the server$cause." ;;
    esac
    [ "$exit_code" = $TRY_LATER ] && [ "$try" -lt "$tries" ] || return 1
    sleep $((try * 2))
    try=$((try + 1))
  done
}

# Sets $trusted to a file with the CAs of CA_FILE and ca.pem, or to nothing for curl's own.
gather_cas() {
  trusted=''
  [ -n "$CA_FILE" ] || [ -f "$state/ca.pem" ] || return 0
  trusted=$work/trusted
  : >"$trusted"
  if [ -n "$CA_FILE" ]; then
    [ -f "$CA_FILE" ] && [ -r "$CA_FILE" ] || fail 'CA_FILE names no file that can be read.'
    certificates_in "$CA_FILE" >"$trusted"
    [ -s "$trusted" ] || fail 'The file that CA_FILE names holds no certificate in PEM form.'
  fi
  [ ! -f "$state/ca.pem" ] || certificates_in "$state/ca.pem" >>"$trusted"
}

# -k turns off the usual check, which needs the CA. The pin takes its place. The CA waits in the
# work folder, as this may be another server than the machine's own.
fetch_ca_by_pin() {
  request /ca.pem '' -k --pinnedpubkey "$PIN" || return
  if [ "$status" != 200 ]; then
    permanent "$url/ca.pem gave $status. Without a generated CA, leave PIN out."
    return 1
  fi
  trusted=$work/pinned
  mv "$work/reply" "$trusted"
}

# A request to a server that is trusted. Where no CA at hand vouches for it, the pin fetches one.
# --capath names a folder without CAs, so that the system's do not vouch in place of these.
call() {
  if [ -n "$trusted" ]; then
    request "$@" --cacert "$trusted" --capath "$work/none" && return
    $is_distrusted && [ -n "$PIN" ] && [ ! -f "$work/pinned" ] || return 1
  elif [ -z "$PIN" ]; then
    request "$@"
    return
  fi
  fetch_ca_by_pin && call "$@"
}

# Only for a server that has accepted this machine.
remember_server() {
  if [ -f "$work/pinned" ]; then keep_copy ca.pem "$work/pinned" || warn "$(cannot_write ca.pem)"; fi
  keep url "$url"
}

# served_ca TRUSTED TARGET. Two calls take under five seconds.
served_ca() {
  status=$(curl -q -s -g -m 2.4 -A "fleet-join/$VERSION" --cacert "$1" --capath "$work/none" \
    -o "$2" -w '%{http_code}' "$url/ca.pem" 2>/dev/null)
}

# Takes the CAs that the server announces, if the server can still be trusted by those alone.
# It sets $has_new_ca, and fails only if no CA at hand vouches for the server.
refresh_ca() {
  has_new_ca=false
  [ -n "$trusted" ] || { [ -z "$PIN" ]; return; }
  served_ca "$trusted" "$work/offered" || case $? in
    51 | 60 | 77) return 1 ;;
    *) return 0 ;;
  esac
  [ "$status" = 200 ] || return 0
  if [ -f "$state/ca.pem" ] && same_text "$state/ca.pem" "$work/offered"; then return 0; fi
  # The second call may reach another replica, which speaks for the first only if they agree.
  if ! served_ca "$work/offered" "$work/again" || ! same_text "$work/offered" "$work/again"; then
    warn "ca.pem stays as it is, since $url could not be verified with the one that it offers."
  elif keep_copy ca.pem "$work/offered"; then
    has_new_ca=true
  else
    warn "$(cannot_write ca.pem)"
  fi
}

# ---- Logging in ----

# Prints the base64 of each CA that the next run will have too, one a line.
saved_certificates() {
  for ca_file in "$state/ca.pem" "$CA_FILE"; do
    [ ! -f "$ca_file" ] || certificates_in "$ca_file"
  done | sed 's/^-----B.*//; s/^-----E.*/,/' | tr -d '\n' | tr , '\n'
}

# The header by which the server notices copies of an image, and knows who has its next CA.
about_machine() {
  instance='' cas=''
  if boot_id=$(sed '' /proc/sys/kernel/random/boot_id 2>/dev/null) && [ -n "$boot_id" ]; then
    instance=$(printf '%s %s' "$boot_id" "$(uname -n)" | short_hash)
  fi
  if command -v base64 >/dev/null; then
    for encoded in $(saved_certificates); do
      hash=$(printf '%s\n' "$encoded" | base64 -d 2>/dev/null | short_hash)
      case $cas in
        *"$hash"* | *,*,*,*) ;; # It is a repeat, or four are listed already.
        *) cas=$cas${cas:+,}$hash ;;
      esac
    done
  fi
  printf 'Fleet-Agent: %s' "${instance:+instance=$instance${cas:+; }}${cas:+ca=$cas}"
}

post() {
  call "$@" -H 'Content-Type: application/json' -H "$(about_machine)"
}

# Succeeds with the token in the reply. After a refusal $problem is empty.
log_in() {
  post /session "user = $(quoted "$name:$password")" -d '{}' || return
  [ "$status" = 401 ] || { [ "$status" = 200 ]; return; }
  other_passwords >"$work/passwords"
  tried=":$password:"
  while IFS= read -r other || [ -n "$other" ]; do
    [ -n "$other" ] || continue
    case $tried in *":$other:"*) continue ;; esac
    tried=$tried$other:
    post /session "user = $(quoted "$name:$other")" -d '{}' || return
    [ "$status" = 401 ] || break
  done <"$work/passwords"
  [ "$status" = 200 ]
}

fail_as_refused() {
  case $status in
    401) hint='Ask an admin whether this user is banned, deleted or has a new password. If the
server does not know this machine, run this with a join key and AGAIN=1.' ;;
    *) hint='Check SERVER_URL.' ;;
  esac
  fail "$url refused the login of $name with $status $(reply_field error).
$hint"
}

# ---- Joining ----

# wanted_name DIGITS
wanted_name() {
  printf '%s' "${AGENT_USER:-$AGENT_PREFIX$(uname -n)-$1}"
}

# They are on the disk before the server hears of them, so a lost reply loses nothing.
save_credentials() {
  new_name=$(wanted_name "$(random_hex 4)")
  secret=$(random_hex 20)
  [ ${#secret} -eq 40 ] || fail 'Cannot read /dev/urandom.'
  printf '%s:fa%s\n' "$new_name" "$secret" >"$work/credentials"
  hand_over "$work/credentials"
  flush "$work/credentials"
  # ln never replaces a file, so runs at the same time all use what the first one saved.
  ln "$work/credentials" "$state/credentials" 2>/dev/null ||
    [ -f "$state/credentials" ] || fail "Cannot make $state/credentials, which needs hard links."
  rm "$work/credentials"
  flush "$state"
}

name_suits_settings() {
  case $name in
    "$AGENT_USER") ;;
    "$AGENT_PREFIX"*) [ -z "$AGENT_USER" ] ;;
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

advice_for() {
  case $1 in
    join_key_invalid) echo 'Check that the key is whole, and is for this server.' ;;
    join_key_*) echo 'Ask an admin for a new key.' ;;
    user_exists) echo 'If that user is this machine, ask for a key for its name, and for no ban.' ;;
    invalid_field) echo 'Set AGENT_PREFIX or AGENT_USER to suit the key.' ;;
    *) echo 'Check SERVER_URL, and that the server has the route /join.' ;;
  esac
}

# Returns only once the server knows $name and $password.
enrol() {
  if [ -z "$key" ] || ! name_suits_settings; then
    # An earlier run may have got in unawares, and then its name must not be lost.
    if log_in; then
      if [ -z "$AGENT_USER" ] || name_suits_settings; then return; fi
      fail "An earlier run joined with the name $name. To take another, delete $state/credentials."
    fi
    [ -z "$problem" ] || give_up
    [ -n "$key" ] || fail "$why_no_key"
    case $status in
      401 | 403) change_name ;;
      *) fail "Cannot tell whether $name has joined: $url/session gave $status." ;;
    esac
  fi
  body="{\"user-name\": $(quoted "$name"), \"password\": $(quoted "$password")}"
  post /join "header = \"Authorization: Bearer $key\"
data = $(quoted "$body")" || give_up
  if [ "$status" = 200 ]; then
    keep joined-with "$key_id"
    return
  fi

  code=$(reply_field error)
  refusal="$name was refused with $status $code: $(reply_field message)
$(advice_for "$code")"
  [ "$status" != 409 ] || refusal="$refusal To take another name, set AGENT_USER."
  # An earlier run may have got in unawares, with a key that has since been revoked or replaced.
  if $tried_before && log_in; then return; fi
  fail "$refusal"
}

join_server() {
  $can_save || fail "$(cannot_write credentials)"
  tried_before=true
  if [ ! -f "$state/credentials" ]; then
    [ -n "$key" ] || fail "$why_no_key"
    tried_before=false
    rm -f "$state/joined" "$state/joined-with"
    save_credentials
  fi
  read_credentials
  # With these, a run without any setting can make up for a lost reply.
  if [ -n "$PIN" ] && [ -z "$trusted" ]; then fetch_ca_by_pin || give_up; fi
  if [ ! -f "$state/url" ] && [ ! -f "$state/ca.pem" ]; then remember_server; fi
  enrol
  remember_server
  copy_credentials
  keep joined ''
}

# The old identity is not touched until the new one has joined, in a folder of its own.
join_again() {
  [ -n "$key" ] || [ -f "$state/joining-again/credentials" ] || fail "$why_no_key"
  # A password that one server has seen is not for another, and neither is the saved CA.
  begun_at=$(saved joining-again/url)
  [ "${begun_at:-$url}" = "$url" ] || rm -rf "$state/joining-again"
  inherited=$state/ca.pem
  if is_other_server; then inherited=''; fi
  mkdir -p "$state/joining-again"
  hand_over "$state/joining-again"
  state=$state/joining-again
  if [ -f "$inherited" ] && [ ! -f "$state/ca.pem" ]; then keep_copy ca.pem "$inherited"; fi
  gather_cas
  join_server
  state=${state%/*}
  take_new_identity
}

# Whether a run was killed between joining again and taking the new identity. The Node agent may
# have taken it and left the subfolder behind, and may even have changed the password since.
has_untaken_identity() {
  [ -f "$state/joining-again/joined" ] && [ -f "$state/joining-again/credentials" ] || return
  new_password=$(saved joining-again/credentials | sed 's/^[^:]*://')
  case $(saved credentials && saved recent-passwords) in
    *"$new_password"*) rm -rf "$state/joining-again" && false ;;
  esac
}

# Moving "credentials" is the step that counts. If a run is killed before it, the next repeats all.
take_new_identity() {
  new=$state/joining-again
  aside=$state/replaced-$(date -u +%Y%m%dT%H%M%SZ)
  [ ! -e "$aside" ] || aside=$aside-$(random_hex 2)
  mkdir "$aside"
  hand_over "$aside"
  (
    CDPATH='' cd "$state"
    for file in credentials name password url ca.pem joined joined-with recent-passwords \
      password-since next-password-*; do
      [ ! -f "$file" ] || ln "$file" "${aside##*/}/$file"
    done
    flush "${aside##*/}"
    rm -f joined-with recent-passwords password-since next-password-* shared-token $SHARED_TOKEN
  )
  # The second test is for a run at the same time, which may have just removed the subfolder.
  if [ ! -f "$new/ca.pem" ] && [ -f "$new/credentials" ]; then rm -f "$state/ca.pem"; fi
  for file in url ca.pem joined-with joined; do
    [ ! -f "$new/$file" ] || keep_copy $file "$new/$file"
  done
  mv -f "$new/credentials" "$state/credentials"
  flush "$state"
  rm -rf "$new"
  copy_credentials
  warn "The old identity is in $aside. Its user stays on its server until an admin deletes it."
}

# A machine that has joined logs in only if the settings cast doubt on that. Unless they are known
# to differ, a server that is away does not fail the run, as services may be waiting for it at boot.
confirm_join() {
  if ! is_other_server && ! is_other_key; then tries=1 timeout=5; fi
  read_credentials
  if [ "$url" = "$(saved url)" ] && { [ -z "$key" ] || [ "$key_id" = "$(saved joined-with)" ]; }; then
    if refresh_ca; then
      # The server learns only from a login that this machine has the next CA.
      if $has_new_ca; then log_in || :; fi
      return
    elif [ -z "$PIN" ]; then
      warn "$state/ca.pem does not vouch for $url. Check the clock, or give the server's new PIN."
      return
    fi
  fi
  check_settings
  if log_in; then
    remember_server
    refresh_ca || :
  elif [ -z "$problem" ]; then
    # A banned machine must still trust its server when the ban is lifted.
    if is_saved_server; then (refresh_ca) || :; fi
    fail_as_refused
  elif [ "$exit_code" = $TRY_LATER ] && ! is_other_server && ! is_other_key; then
    warn "Cannot tell whether $url knows this machine. $problem"
  else
    give_up
  fi
}

is_other_key() {
  [ -n "$key" ] && [ -s "$state/joined-with" ] && [ "$key_id" != "$(saved joined-with)" ]
}

is_other_server() {
  [ -s "$state/url" ] && [ "$url" != "$(saved url)" ]
}

# Whether both the address and the trust in it were saved before this run.
is_saved_server() {
  [ "$url" = "$(saved url)" ] && [ ! -f "$work/pinned" ]
}

# ---- Tokens ----

# claim NAME prints a number from $token.
claim() {
  claims=${token#*.}
  claims=${claims%%.*}
  while [ $((${#claims} % 4)) != 0 ]; do claims=$claims=; done
  printf '%s\n' "$claims" | tr _- /+ | base64 -d | sed -En 's/.*[{,]"'"$1"'":([0-9]+).*/\1/p'
}

# pace_in TEXT prints the seconds between checks that a server asks for, or else a minute.
pace_in() {
  seconds=$(printf '%s\n' "$1" | sed -En '/^[1-9][0-9]{0,4}$/ { p; q; }')
  [ "${seconds:-0}" -le 86400 ] || seconds=''
  printf '%s' "${seconds:-60}"
}

# The times are by this machine's clock, which need not agree with the server's.
share_token() {
  keep $SHARED_TOKEN "$asked_at $checked_at $lifetime $token
$url $name
$password
$pace"
}

# Sets $token to the shared one if that is this user's and has not expired, and sets $is_due.
read_shared_token() {
  token='' is_due=true
  [ -r "$state/$SHARED_TOKEN" ] || return 0
  {
    read -r asked_at checked_at lifetime shared && IFS= read -r holder || return 0
    IFS= read -r password_then || :
    read -r pace || :
  } <"$state/$SHARED_TOKEN"
  case $asked_at$checked_at$lifetime in '' | *[!0-9]*) return 0 ;; esac
  age=$((now - asked_at))
  [ "$holder" = "$url $name" ] && [ $age -ge 0 ] && [ $age -lt $((lifetime - 1)) ] || return 0
  token=$shared
  # The tokens of an old password end soon. A login every 12 hours brings the next CA in time.
  if [ "$password_then" = "$password" ] && [ $age -lt $((lifetime / 2)) ] && [ $age -lt 43200 ]; then
    is_due=false
  fi
}

# Only the server's own 401 ends a token: a server that is away has ended nothing.
check_token() {
  # It is a tenth short, so that a job with that same period always asks.
  interval=$((${check_every:-$(pace_in "$pace")} * 9 / 10))
  [ $((now - checked_at)) -ge $interval ] || [ "$now" -lt "$checked_at" ] || return 0
  if call /verify "header = \"Authorization: Bearer $token\"" && [ "$status" = 401 ]; then
    token='' is_due=true
    rm -f "$state/$SHARED_TOKEN" 2>/dev/null || :
    return
  fi
  [ -z "$problem" ] || warn "The token could not be checked. $problem"
  # A CA that the pin has fetched is saved only after a login.
  [ ! -f "$work/pinned" ] || is_due=true
  checked_at=$now
  $is_due || share_token
}

renew_token() {
  # This comes first so that the login tells of the next CA, and a banned machine gets it too.
  if is_saved_server; then refresh_ca || :; fi
  if log_in; then
    token=$(reply_field token) asked_at=$now checked_at=$now
    issued_at=$(claim iat) expires_at=$(claim exp)
    lifetime=$((${expires_at:-0} - ${issued_at:-0}))
    pace=$(pace_in "$(header fleet-check-every)")
    remember_server
    share_token
    copy_credentials
  elif [ -z "$problem" ]; then
    fail_as_refused
  elif [ -n "$token" ]; then
    warn "The token could not be renewed, but has not expired. $problem"
  else
    give_up
  fi
}

print_token() {
  now=$(date +%s) token='' is_due=true
  read_credentials
  $wants_fresh || read_shared_token
  if [ -n "$token" ]; then
    # With a token in hand, the caller is not kept waiting for a server that is away.
    usual_tries=$tries tries=1 timeout=5
    check_token
    [ -n "$token" ] || tries=$usual_tries timeout=30
  fi
  if $is_due; then renew_token; fi
  printf '%s\n' "$token"
}

# ---- The commands ----

wants_fresh=false check_every=''
case $* in
  '' | join) action=join ;;
  token) action=token ;;
  'token --check-every '*) action=token ;;
  'token --fresh') action=token wants_fresh=true ;;
  status) fail 'Only agent.mjs has status. To try a login, run "sh join.sh token --fresh".' ;;
  --version) echo $VERSION && exit ;;
  *) fail 'Run "sh join.sh" to join, or "sh join.sh token" for a token. Settings are variables.' ;;
esac

require_tools curl od tr sed uname sync ln mv rm mkdir chmod sleep
read_settings
if [ $action = token ]; then
  require_tools date base64
  [ "${2:-}" != --check-every ] || read_check_every "${3:-}"
  again=false
fi
if $again; then require_tools date; fi
if [ $action = token ] || $again || ! has_joined; then check_settings; fi
if [ ! -f "$state/credentials" ]; then
  [ -n "$key" ] || fail "$why_no_key$(no_identity)"
  mkdir -p "$state"
fi
make_work_folder || has_joined || exit 1

result='Joined'
if $can_save && has_untaken_identity; then
  take_new_identity
  [ -n "${SERVER_URL:-}" ] || url=$(saved url)
elif $again && [ -f "$state/credentials" ]; then
  join_again
elif ! has_joined; then
  gather_cas
  join_server
elif [ $action = join ]; then
  result='Already joined'
  if [ -n "$url" ] && [ -d "$work" ]; then
    gather_cas
    confirm_join
  fi
  copy_credentials
fi

if [ $action = token ]; then
  rm -f "$work/pinned"
  gather_cas
  print_token
else
  printf '%s as %s. The name and password are in %s.\n' "$result" "$name" "$state/credentials"
fi

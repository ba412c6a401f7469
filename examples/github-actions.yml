# A job that stores no secret, and needs only curl. Copy it to .github/workflows/.
name: Report
on:
  push:
    branches: [main]

jobs:
  report:
    runs-on: ubuntu-latest
    permissions:
      # This lets the job ask GitHub for a token that says which job it is.
      id-token: write
    env:
      # `trust put` prints these. Leave PIN empty if the server's certificate is from a public CA.
      SERVER_URL: https://auth.example.com:4003
      PIN: sha256//...
      TRUST: ci
    steps:
      - name: Log in to fleet-auth
        run: |
          # Prints a field of the JSON on standard input, and fails if there is none.
          field() { sed -n "s/.*\"$1\": *\"\([^\"]*\)\".*/\1/p" | grep .; }

          identity=$(curl -fsS --max-time 30 -G --data-urlencode "audience=$SERVER_URL" \
            -H "Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN" \
            "$ACTIONS_ID_TOKEN_REQUEST_URL" | field value)
          reply=$(printf %s "$identity" | curl -sS --max-time 30 ${PIN:+-k --pinnedpubkey "$PIN"} \
            -d grant_type=urn:ietf:params:oauth:grant-type:jwt-bearer -d "client_id=$TRUST" \
            --data-urlencode assertion@- "$SERVER_URL/oauth/token")
          token=$(echo "$reply" | field access_token) || { echo "$reply" >&2; exit 1; }
          echo "::add-mask::$token"
          echo "FLEET_TOKEN=$token" >> "$GITHUB_ENV"
      - name: Send a report
        run: |
          curl -fsS -H "Authorization: Bearer $FLEET_TOKEN" -d '{"build":"passed"}' \
            https://collector.example.com/reports

"""Gets a token with requests-oauthlib, and prints its scopes and /verify/'s answer, or the error."""
import json
import sys

from oauthlib.oauth2 import BackendApplicationClient, OAuth2Error
from requests_oauthlib import OAuth2Session

given = json.load(sys.stdin)
scope = given.get("scope")
session = OAuth2Session(client=BackendApplicationClient(given["user"], scope=scope), scope=scope)
try:
    token = session.fetch_token(given["issuer"] + "/oauth/token", client_secret=given["password"])
except OAuth2Error as error:
    print(json.dumps({"error": error.error}))
else:
    reply = session.get(given["issuer"] + "/verify/", timeout=10)
    reply.raise_for_status()
    print(json.dumps({"granted": token.get("scope"), "held": reply.headers["X-Auth-Scope"]}))

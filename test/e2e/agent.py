"""Logs in as a Python agent does, and prints the token's verified claims."""
import json
import sys

import jwt
import msgpack
import requests

given = json.load(sys.stdin)
reply = requests.post(
    given["url"] + "/session",
    auth=(given["user"], given["password"]),
    data=msgpack.packb({"agent-id": "python"}),
    headers={"Content-Type": "application/msgpack", "Accept": "application/msgpack"},
    verify=given["ca"],
    timeout=10,
)
reply.raise_for_status()
token = msgpack.unpackb(reply.content)["token"]
claims = jwt.decode(
    token, given["secret"], algorithms=["HS512"], audience="poa_backend", issuer="poa_backend"
)
print(json.dumps(claims))

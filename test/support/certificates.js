import { generate } from 'selfsigned'

export const DAY_MS = 86_400_000

/** With the name `fleet-auth`, it has the form of the pair that version 0.1 generated. */
export async function selfSignedPair(commonName, days = 824, { ip, startsInDays = -1 } = {}) {
  const pair = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() + startsInDays * DAY_MS),
    notAfterDate: new Date(Date.now() + days * DAY_MS),
    extensions: [
      { name: 'basicConstraints', cA: false },
      { name: 'extKeyUsage', serverAuth: true },
      { name: 'subjectAltName', altNames: [ip ? { type: 7, ip } : { type: 2, value: 'localhost' }] }
    ]
  })
  return { cert: pair.cert, key: pair.private }
}

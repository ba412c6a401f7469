// Refuses a URL's parameters that bear on safety and would be ignored.
import { OptionError } from '../../core/errors.js'

export type Parameters = ReadonlyMap<string, string>

const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']
const ANY_VALUE = undefined

/** The parameters that bear on safety, each with the values that are honoured. */
const SAFETY_PARAMETERS = new Map<string, string[] | typeof ANY_VALUE>(
  Object.entries({
    sslmode: ['disable', 'prefer', 'require', 'verify-ca', 'verify-full'],
    ssl: ['true', '1', 'require', 'no-verify', 'false', '0'],
    requiressl: ['0', '1'],
    sslrootcert: ANY_VALUE,
    sslcert: ANY_VALUE,
    sslkey: ANY_VALUE,
    sslpassword: ANY_VALUE,
    sslcrl: ANY_VALUE,
    sslcrldir: [],
    sslcertmode: ['allow'],
    sslsni: ['1'],
    sslcompression: ['0', '1'],
    sslnegotiation: ['postgres', 'direct'],
    ssl_min_protocol_version: TLS_VERSIONS,
    ssl_max_protocol_version: TLS_VERSIONS,
    channel_binding: ['disable', 'prefer', 'require'],
    target_session_attrs: ['any', 'read-write', 'primary'],
    gssencmode: ['disable', 'prefer'],
    require_auth: [],
    requirepeer: [],
    replication: ['0', 'false', 'off', 'no'],
    service: [],
    hostaddr: ANY_VALUE
  })
)

const SOUNDS_LIKE_SAFETY = /(?<!g)ssl|tls|^targetsess|^channelbind|^require|^gssenc|^hostaddr/
const VERIFYING_MODE = /^verify.?(ca|full)$/i
const SWALLOWED_PARAMETER = /[?&;,\s](ssl\w*|channel_binding)=/i
const SAFE_TO_QUOTE = /^[\w;. -]{1,32}$/

/** Ignoring one of these could leave a connection open to others. The rest may be anyone's. */
export function checkParameters(parameters: Parameters): void {
  for (const [name, value] of parameters) {
    if (SAFETY_PARAMETERS.has(name)) checkValue(name, value)
    else if (SOUNDS_LIKE_SAFETY.test(normalizeName(name))) throw nearMiss(name)
    else if (name !== 'password' && VERIFYING_MODE.test(value)) throw nearMiss(name)

    const swallowed = name.endsWith('password') ? undefined : SWALLOWED_PARAMETER.exec(value)?.[1]
    if (swallowed !== undefined) {
      throw fault(
        `has ${swallowed} inside another part: put ? before the first parameter, ` +
          'and & before each other one'
      )
    }
  }
  if (parameters.has('passfile') && !parameters.get('password')) {
    throw fault('has passfile, which is not read: put the password in the URL')
  }
}

function checkValue(name: string, value: string): void {
  const honoured = SAFETY_PARAMETERS.get(name)
  if (honoured === ANY_VALUE || honoured.includes(value)) return
  if (honoured.length === 0) throw fault(`has ${name}, which fleet-auth cannot honour: remove it`)
  throw fault(
    `has an unknown ${name}, or one that fleet-auth cannot honour: ` +
      `use one of ${honoured.join(', ')}`
  )
}

function normalizeName(name: string): string {
  return name.toLowerCase().replace(/^amp;|[^a-z]/g, '')
}

function nearMiss(name: string): OptionError {
  const known = [...SAFETY_PARAMETERS.keys()]
  const meant = known.find((candidate) => normalizeName(candidate) === normalizeName(name))
  const which = SAFE_TO_QUOTE.test(name) ? `the parameter "${name}"` : 'a parameter'
  const fix =
    meant === undefined ? "use libpq's names, such as sslmode and sslrootcert" : `spell it ${meant}`
  return fault(`has ${which}, which is not known and may bear on safety: ${fix}`)
}

function fault(problem: string): OptionError {
  return new OptionError('database', problem)
}

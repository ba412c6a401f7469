import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../../support/tap.js'
import { SETTING_NAMES } from '../../../dist/server/settings/index.js'
import { settingMeantBy } from '../../../dist/server/settings/near-misses.js'
import { scratchFolder } from '../../support/database.js'
import { fleetAuthCommand } from '../../support/server.js'

const meantBy = (name, value = 'x') => settingMeantBy(name, value, SETTING_NAMES)

t.test('a near miss leads to its setting', async (t) => {
  const misses = {
    JWT_SECRET: 'jwt_secret JWTSECRET JWT-SECRET JWT_SECERT JTW_SECERT SECRET_JWT JWT_SECRET_KEY',
    JWT_SECRET_FILE: 'JWT_SECRET_PATH JWT_SECRETFILE FLEET_AUTH_JWT_SECRET_FILE',
    JWT_VERIFY_SECRET: 'JWT_VERIFY_SECRETS JWT_VERIFY_SECRET_FILE',
    JWT_VERIFY_KEY_FILES: 'JWT_VERIFY_KEY_FILE JWT_VERIFY_KEYS',
    JWT_PRIVATE_KEY_FILE: 'JWT_PRIVATE_KEY JWT_PRIVATE_KEY_PATH',
    DATABASE_URL: 'DATABASE_URI DB_URL DATBASE_URL',
    DATABASE_URL_FILE: 'DB_URL_FILE',
    ADMINS: 'ADMIN',
    ADMINS_FILE: 'ADMIN_FILE',
    TLS_CERT_FILE: 'TLS_CERT TLS_CRT_FILE',
    TRUST_PROXY: 'TRUSTED_PROXIES',
    PORT: 'PROT PORTT FLEET_AUTH_PORT',
    METRICS_PORT: 'METRIC_PORT'
  }
  for (const [setting, names] of Object.entries(misses)) {
    for (const name of names.split(' ')) t.equal(meantBy(name), setting, name)
  }
})

t.test('any dropped, doubled or swapped letter is noticed', async (t) => {
  const typosOf = (name) =>
    [...name].flatMap((letter, at) => [
      name.slice(0, at) + name.slice(at + 1),
      name.slice(0, at) + letter + name.slice(at),
      name.slice(0, at) + name.charAt(at + 1) + letter + name.slice(at + 2)
    ])
  const typos = SETTING_NAMES.flatMap(typosOf).filter((name) => name.length >= 3)
  const unnoticed = typos.filter((name) => !SETTING_NAMES.includes(name) && !meantBy(name))
  t.strictSame(unnoticed, ['CCACHE_SIZE'], 'which belongs to ccache')
})

t.test("settings and other programs' variables are left alone", async (t) => {
  const ordinary = `HOSTNAME HOSTTYPE HOSTFILE HOME PATH PWD TERM TZ LANG LOGNAME POST SORT TTL _
    NODE_ENV SSL_CERT_FILE SSL_CERT_DIR SSLKEYLOGFILE HTTP_PROXY https_proxy NO_PROXY CCACHE_SIZE
    XDG_DATA_DIRS CACHE_DIR LOG_FILE LOG_DIR PGHOST PGPORT PGDATA DB_HOST DB_PORT DATABASE_SSL
    DATABASE_USER DOCKER_HOST HOST_IP HOST_PATH npm_config_loglevel KUBERNETES_SERVICE_HOST
    FLEET_AUTH_SERVICE_HOST FLEET_AUTH_SERVICE_PORT FLEET_AUTH_SERVICE_PORT_HTTPS
    FLEET_AUTH_PORT_4003_TCP_PORT METRICS_SERVICE_PORT METRICS_PORT_9464_TCP_ADDR`.split(/\s+/)
  t.strictSame(
    [...ordinary, ...SETTING_NAMES].filter((name) => meantBy(name)),
    []
  )
  t.equal(meantBy('FLEET_AUTH_PORT', 'tcp://10.0.0.1:4003'), undefined, 'a Kubernetes service')
  t.equal(meantBy('JWT_SECERT', ''), undefined, 'an empty value counts as unset')
})

t.test('every command warns of the environment and of .env, and shows no value', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, '.env'), 'OTHER=1\nDATABASE_URI=MARKER\n')
  const env = { JWT_SECERT: 'MARKER', HOSTNAME: 'box', PORT: 'ends the server' }
  const input = 'user,password\nann,long enough'
  const warnings = [
    '"JWT_SECERT" in the environment is no setting, and is ignored. Did you mean JWT_SECRET?',
    '"DATABASE_URI" in .env line 2 is no setting, and is ignored. Did you mean DATABASE_URL?'
  ]
  for (const [args, code] of [
    [['import', '-'], 0],
    [['export'], 0],
    [['serve'], 1]
  ]) {
    const run = await fleetAuthCommand(args, { cwd, env, input })
    t.strictSame([run.code, run.stderr.match(/(?<=^fleet-auth: warning: ).*/gm)], [code, warnings])
    t.notMatch(run.stdout + run.stderr, /MARKER/)
    t.notMatch(run.stdout, /warning/)
  }
})

import { copyFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { createFirstCertificate } from '../../dist/server/tls/authority.js'
import { generatedPin } from '../../dist/server/tls/files.js'
import { basic } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { launch, ROOT, startServer } from '../support/server.js'
import { program, succeed } from './support.js'

const NAME = 'auth.fleet.test'
const CURL_WRONG_PIN = 90
const STRICT_PYTHON = `
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
connection = socket.create_connection(('localhost', int(sys.argv[2])))
print(context.wrap_socket(connection, server_hostname=sys.argv[3]).version())
`

// The clients hold what a first run made, and the server has issued its certificate again since.
const [CERTS_DIR, held, stranger] = [scratchFolder(), scratchFolder(), scratchFolder()]
await createFirstCertificate({ CERTS_DIR })
await createFirstCertificate({ CERTS_DIR: stranger })
const [caFile, oldChain] = [join(held, 'ca.pem'), join(held, 'cert.pem')]
copyFileSync(join(CERTS_DIR, 'ca.pem'), caFile)
copyFileSync(join(CERTS_DIR, 'cert.pem'), oldChain)
const pin = generatedPin({ CERTS_DIR })
const server = await startServer(t, { CERTS_DIR, TLS_NAMES: NAME })

t.test("Erlang's client logs in over TLS 1.2, trusting ca.pem", async (t) => {
  const authorization = basic(await server.create())
  const script = join(ROOT, 'test/e2e/tls-login.escript')
  const login = (ca, name) =>
    succeed(program('escript'), [script, `${server.url}/session`, ca, name, authorization])
  for (const ca of [caFile, oldChain]) {
    const [, token] = /^200 .*"token":"([^"]+)"/.exec(await login(ca, NAME))
    t.strictSame(await server.statuses(token), [200])
  }
  t.match(await login(caFile, 'other.test'), 'hostname_check_failed')
  t.match(await login(join(stranger, 'ca.pem'), NAME), 'unknown_ca')
})

t.test("Python's strict checks accept the chain", async (t) => {
  for (const name of [NAME, '127.0.0.1', '::1']) {
    const args = ['-c', STRICT_PYTHON, caFile, String(server.port), name]
    t.equal(await succeed(program('python3'), args), 'TLSv1.3\n')
  }
})

t.test("OpenSSL's strict checks accept the chain", async (t) => {
  const checks = ['-x509_strict', '-check_ss_sig', '-purpose', 'sslserver', '-verify_hostname']
  const args = ['verify', ...checks, NAME, '-CAfile', caFile, server.certFile]
  t.match(await succeed(program('openssl'), args), /: OK\n$/)
})

t.test("the banner's curl fetches the CA, but not under another pin", async (t) => {
  const [command] = /curl -k .*/.exec(server.run.stderr)
  const cwd = scratchFolder()
  const misled = command.replace(pin, generatedPin({ CERTS_DIR: stranger }))
  const { code } = await launch('sh', ['-c', misled], { cwd }).exited
  t.strictSame([code, existsSync(join(cwd, 'ca.pem'))], [CURL_WRONG_PIN, false])

  await succeed('sh', ['-c', command], { cwd })
  t.equal(readFileSync(join(cwd, 'ca.pem'), 'utf8'), readFileSync(caFile, 'utf8'))
  for (const ca of [caFile, oldChain]) {
    t.match(await succeed(program('curl'), ['-sS', '--cacert', ca, `${server.url}/health`]), 'ok')
  }
})

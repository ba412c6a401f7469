import { loadCertificate } from '../../cli/server/tls/certificate.js'

/** The product's own certificate and TLS group, so that every server pays the same for TLS. */
export const { tls } = loadCertificate({})
export const port = Number(process.env.PORT)

export function announce(): void {
  process.stderr.write('listening on\n')
}

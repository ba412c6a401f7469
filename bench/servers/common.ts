import { keepTickShape } from '../../client/tick-shape.js'
import { loadCertificate } from '../../server/tls/certificate.js'

// As the product does, so that it has no edge that any Node server could have.
keepTickShape()

/** The product's own certificate and TLS group, so that every server pays the same for TLS. */
export const { tls } = loadCertificate({})
export const port = Number(process.env.PORT)

export function announce(): void {
  process.stderr.write('listening on\n')
}

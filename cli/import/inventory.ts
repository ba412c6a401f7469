// An Ansible inventory lists machines, so people try to import it.
import { Failure } from '../../server/failure.js'

const SIGNS = [
  /^\[[a-z_][\w.-]*(:vars|:children)?\][ \t]*\r?$/im,
  /[ \t]ansible_\w+(=|: )/,
  /^[ \t]+(hosts|children):[ \t]*\r?$/m,
  /"hostvars"\s*:/
]

/** For a file that gave no user. */
export function refuseInventory(text: string): void {
  if (!SIGNS.some((sign) => sign.test(text))) return
  throw new Failure(
    'this looks like an Ansible inventory, which has no passwords for fleet-auth. ' +
      'Let its machines join with a join key instead: see fleet-auth key create --help'
  )
}

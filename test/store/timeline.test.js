import t from '../support/tap.js'
import {
  faultOf,
  NO_SERVERS,
  observe,
  serverIdOf,
  suspectsFailover,
  wasPromoted,
  withoutAddress
} from '../../dist/store/postgres/timeline.js'

const [A, B] = [{}, {}]
const old = {
  started: '100',
  system: '1',
  timeline: '00000001',
  isStandby: false,
  isReadOnly: false,
  standbys: '42',
  needsStandby: false
}
const promoted = { ...old, started: '200', timeline: '00000002', standbys: null }

const after = (...reports) =>
  reports.reduce((servers, [host, report]) => observe(servers, host, report, 0), NO_SERVERS)

t.test('the later timeline wins, in whichever order the two are met', async (t) => {
  for (const servers of [after([A, old], [B, promoted]), after([B, promoted], [A, old])]) {
    t.equal(serverIdOf(servers), serverIdOf(after([B, promoted])))
    t.equal(faultOf(servers, promoted), undefined)
    t.equal(faultOf(servers, old).code, 'EOUTDATED')
    t.ok(wasPromoted(servers))
  }
  t.notOk(wasPromoted(after([A, old])))
})

t.test('it never goes back, even when the old primary restarts and stands alone', async (t) => {
  const restarted = { ...old, started: '300' }
  const servers = observe(withoutAddress(after([A, old], [B, promoted]), B), A, restarted, 0)
  t.equal(faultOf(servers, restarted).code, 'EOUTDATED')
})

t.test('a restart is followed, and late answers from before it are refused', async (t) => {
  const restarted = { ...old, started: '300' }
  const servers = after([A, old], [A, restarted])
  t.not(serverIdOf(servers), serverIdOf(after([A, old])))
  t.strictSame([faultOf(servers, restarted), faultOf(servers, old).code], [undefined, 'EOUTDATED'])
})

t.test('a standby is refused, and a read-only successor still outdates the old', async (t) => {
  const standby = { ...old, started: '200', timeline: null, isStandby: true }
  t.equal(faultOf(after([A, old], [B, standby]), standby).code, 'ESTANDBY')
  t.equal(faultOf(after([A, old], [B, standby]), old), undefined)
  t.equal(faultOf(after([A, old], [B, { ...promoted, isReadOnly: true }]), old).code, 'EOUTDATED')
})

t.test('two unrelated primaries are both refused until one is gone', async (t) => {
  const other = { ...old, started: '200', system: '2' }
  const servers = after([A, old], [B, other])
  for (const report of [old, other]) t.equal(faultOf(servers, report).code, 'ERIVALS')
  t.equal(faultOf(withoutAddress(servers, B), old), undefined)
})

t.test('a failover is suspected for a minute after a standby leaves', async (t) => {
  t.notOk(suspectsFailover(after([A, old]), 0))
  const servers = observe(after([A, old]), A, { ...old, standbys: null }, 5000)
  t.strictSame(
    [64_999, 65_000].map((now) => suspectsFailover(servers, now)),
    [true, false]
  )
  const abandoned = after([A, { ...old, needsStandby: true, standbys: null }])
  t.ok(suspectsFailover(abandoned, Infinity), 'and for as long as a synchronous one is missing')
})

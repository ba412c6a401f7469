import t from 'tap'
import { compareSurface } from './surface.js'

for (const { file, gone, added } of await compareSurface(t)) {
  t.strictSame(gone, [], `nothing in ${file} is removed or changed`)
  t.strictSame(added, [], `${file} has all that is new: to save it, run npm run surface`)
}

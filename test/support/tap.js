// A file that takes `t` from here, and not from 'tap', may share its process with other files.
import root from 'tap'

let current = root
export { current as default }

/** Runs a file as a subtest, which it takes for its root. So its teardowns run when it ends. */
export function runFile(name, url) {
  // Each file gets the whole of the time limit.
  root.setTimeout(1000 * (process.env.TAP_TIMEOUT ?? 30))
  return root.test(name, async (t) => {
    current = t
    await import(url)
  })
}

// Runs test files one after another, so that the libraries are loaded only once. Several such
// processes get the same files, and each file goes to the first that claims it in a shared folder.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

// Taken away before tap loads, as it would name its scratch folders after them.
const [claims, ...files] = process.argv.splice(2)

function claim(index) {
  try {
    mkdirSync(join(claims, String(index)))
    return true
  } catch (error) {
    if (error.code === 'EEXIST') return false
    throw error
  }
}

for (const [index, file] of files.entries()) {
  if (!claim(index)) continue
  const { runFile } = await import('./tap.js')
  await runFile(file, pathToFileURL(file))
}

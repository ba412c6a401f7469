// Runs the named test files one after another, so that the libraries are loaded only once.
import { pathToFileURL } from 'node:url'

// Taken away before tap loads, as it would name its scratch folders after them.
const files = process.argv.splice(2)
const { runFile } = await import('./tap.js')

for (const file of files) await runFile(file, pathToFileURL(file))

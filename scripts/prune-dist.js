// tsc leaves the output of a source that was moved or deleted, where a test could still import it.
import { existsSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'

const OUTPUT_ENDING = /\.(js|d\.ts)$/

const outputs = readdirSync('dist', { recursive: true }).filter((file) => OUTPUT_ENDING.test(file))
for (const file of outputs) {
  // esbuild makes this one.
  if (file === join('console', 'main.js')) continue
  const source = file.replace(OUTPUT_ENDING, '.ts')
  if (!existsSync(source)) rmSync(join('dist', file))
}

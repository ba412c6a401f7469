import neostandard, { plugins, resolveIgnoresFromGitignore } from 'neostandard'

const LINE_LENGTH = { code: 100, ignoreRegExpLiterals: true, ignoreUrls: true }

export default [
  // Prettier lays the code out, and .dependency-cruiser.js holds the imports to the layers.
  ...neostandard({ ts: true, noStyle: true, ignores: resolveIgnoresFromGitignore() }),
  {
    // Prettier leaves comments and strings as long as they are.
    plugins: { '@stylistic': plugins['@stylistic'] },
    rules: { curly: ['error', 'multi-line'], '@stylistic/max-len': ['error', LINE_LENGTH] }
  },
  {
    files: ['**/*.{ts,tsx}'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-explicit-any': 'error',
      'no-nested-ternary': 'error'
    }
  },
  {
    // A released migration is never edited.
    files: ['entities/migrations/0*.ts'],
    rules: { '@stylistic/max-len': 'off' }
  },
  {
    // The plugin is a guest in its host: only cli/ and server/ own the process.
    files: ['index.ts', '{host,routes,plugins,store,entities,core}/**'],
    rules: { 'no-restricted-globals': ['error', 'process', 'console'] }
  }
]

import neostandard, { resolveIgnoresFromGitignore } from 'neostandard'

export default [
  ...neostandard({ ts: true, noJsx: true, ignores: resolveIgnoresFromGitignore() }),
  {
    files: ['**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-explicit-any': 'error'
    }
  },
  {
    // The plugin is a guest in its host: only cli/ owns the process.
    files: ['index.ts', 'plugins/**', 'routes/**', 'entities/**'],
    rules: { 'no-restricted-globals': ['error', 'process', 'console'] }
  }
]

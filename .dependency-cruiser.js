import { builtinModules } from 'node:module'

/** From the top down. A layer may import only itself and those after it. */
const LAYERS = [
  'cli/',
  'server/',
  'index.ts',
  'host/',
  'routes/',
  'plugins/',
  'store/',
  'entities/',
  'client/',
  'core/'
]

const FASTIFY = 'node_modules/(@fastify/|fastify)'
const BUILT_IN = `^(node:)?(${builtinModules.join('|')})$`
const ORM = 'node_modules/@mikro-orm/'
const INPUT_AND_OUTPUT = '^(node:)?(fs|http|https|http2|tls|dns|dgram|child_process)(/|$)'

function forbid(name, from, to) {
  return { name, severity: 'error', from: { path: from }, to: { path: to } }
}

export default {
  forbidden: [
    { name: 'no-circles', severity: 'error', from: {}, to: { circular: true } },
    ...LAYERS.map((layer, index) => {
      const above = ['bench/', 'examples/', 'test/', 'console/', ...LAYERS.slice(0, index)]
      return forbid('imports-run-down', `^${layer}`, `^(${above.join('|')})`)
    }),
    forbid('routes-reach-storage-through-plugins', '^routes/', '^(store|entities)/'),
    forbid('only-the-store-knows-the-orm', '^(cli|server|host|routes|plugins|core)/', ORM),
    forbid('no-fastify-below-plugins', '^(store|entities|core)/', FASTIFY),
    forbid('the-console-knows-only-the-api', '^console/', `^(${LAYERS.slice(0, -2).join('|')})`),
    forbid('commands-call-routes-through-the-client', '^cli/', '^(routes|plugins)/'),
    {
      name: 'the-client-has-no-dependencies',
      severity: 'error',
      from: { path: '^client/' },
      to: { pathNot: `^(client|core)/|${BUILT_IN}`, reachable: true }
    },
    forbid('no-io-in-core', '^core/', INPUT_AND_OUTPUT),
    {
      name: 'routes-share-through-shared',
      severity: 'error',
      from: { path: '^routes/([^/.]+)', pathNot: '^routes/index.ts' },
      to: { path: '^routes/', pathNot: '^routes/(shared/|$1[/.])' }
    }
  ],
  // Imports of types count too.
  options: { tsPreCompilationDeps: true, doNotFollow: { path: 'node_modules' } }
}

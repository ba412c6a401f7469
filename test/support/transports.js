// The two ways in which a command reaches a host's routes, as the settings that choose them.
export async function remoteSettings(host, terms = {}) {
  const { key } = await host.auth.createApiKey({ name: 'laptop', role: 'admin', ...terms })
  return { FLEET_AUTH_URL: host.url, FLEET_AUTH_API_KEY: key }
}

export const TRANSPORTS = [
  { name: 'beside the database', settingsFor: async (host) => ({ DATABASE_URL: host.database }) },
  { name: 'on a server', isRemote: true, settingsFor: remoteSettings }
]

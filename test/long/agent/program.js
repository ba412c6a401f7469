// A machine's own program. It calls the library's `token` or `rotate`, and prints the result.
import { createAgent } from 'fleet-auth/client'

const { SERVER_URL: url, STATE_DIR: stateDir, JOIN_KEY: joinKey, PIN: pin } = process.env
const agent = createAgent({ url, stateDir, joinKey, pin })
console.log(await agent[process.argv[2]]())

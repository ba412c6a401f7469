// A process with one checker. Each message from its parent has tokens, and gets their statuses.
const { CLIENT, SERVER_URL, API_KEY } = process.env
const { createChecker } = await import(CLIENT)
const checker = createChecker({ url: SERVER_URL, apiKey: API_KEY })

const statusOf = (token) =>
  checker.verify(token).then(
    () => 200,
    (error) => error.statusCode ?? error.stack
  )

process.on('message', async ({ id, tokens }) => {
  process.send({ id, statuses: await Promise.all(tokens.map(statusOf)) })
})
process.on('disconnect', () => process.exit())

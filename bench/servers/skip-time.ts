// Loaded before the server. Each SIGUSR2 moves its wall clock on by SKIP_MS.
process.on('SIGUSR2', () => {
  const [{ now }, ms] = [Date, Number(process.env.SKIP_MS)]
  Date.now = () => now() + ms
})

type Entry = (fields: object, message: string) => void

/** The part of a logger that the layers below Fastify use. */
export type Log = Record<'info' | 'warn' | 'error', Entry>

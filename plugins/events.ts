import { EventEmitter } from 'node:events'
import { invalidField } from '../core/api/fields.js'
import type { FleetAuthEvents } from '../core/types.js'
import { definePlugin } from './define-plugin.js'

export interface Events {
  on: <Name extends keyof FleetAuthEvents>(
    name: Name,
    listener: (event: FleetAuthEvents[Name]) => unknown
  ) => () => void
  emit: <Name extends keyof FleetAuthEvents>(name: Name, event: FleetAuthEvents[Name]) => void
}

export default definePlugin('events', async (app) => {
  const emitter = new EventEmitter().setMaxListeners(0)

  app.decorate('fleetEvents', {
    emit: (name, event) => emitter.emit(name, event),
    on(name, listener) {
      if (name !== 'change' && name !== 'loginRefused') {
        throw invalidField('event', 'must be "change" or "loginRefused"')
      }
      if (typeof listener !== 'function') throw invalidField('listener', 'must be a function')
      // A listener's failure must not fail a change that is already committed.
      const contained = async (event: FleetAuthEvents[typeof name]): Promise<void> => {
        try {
          await listener(event)
        } catch (err) {
          app.log.error({ err, event: name }, 'a fleet-auth listener failed')
        }
      }
      emitter.on(name, contained)
      return () => {
        emitter.off(name, contained)
      }
    }
  })
})

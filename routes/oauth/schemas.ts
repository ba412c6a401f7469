import { type TProperties, type TSchema, Type } from '@sinclair/typebox'
import { AS_AGENT, Empty, LOGIN_HEADERS } from '../shared/schemas.js'
import { FORM_TYPE } from './protocol.js'

const Token = Type.String({ examples: ['<token>'] })

function failure(description: string): TSchema {
  return Type.Object({ error: Type.String(), error_description: Type.String() }, { description })
}

function endpoint(
  operationId: string,
  summary: string,
  parameters: TProperties,
  success: TSchema
): object {
  const inBody = Type.Optional(
    Type.String({ description: 'In place of Basic auth', examples: [''] })
  )
  return {
    tags: ['OAuth 2'],
    operationId,
    summary,
    security: [...AS_AGENT, {}],
    consumes: [FORM_TYPE],
    produces: ['application/json'],
    body: Type.Object({ ...parameters, client_id: inBody, client_secret: inBody }),
    response: {
      200: success,
      400: failure(
        'invalid_request, invalid_grant, invalid_scope, unsupported_grant_type, unauthorized_client'
      ),
      401: failure('invalid_client'),
      429: failure('slow_down'),
      503: failure('temporarily_unavailable')
    }
  }
}

export const tokenSchema = (grantTypes: string[]): object =>
  endpoint(
    'oauthToken',
    'Get a token (RFC 6749, or RFC 7523 under a trust)',
    {
      grant_type: Type.String({ enum: grantTypes }),
      assertion: Type.Optional(
        Type.String({
          description: "For jwt-bearer: the platform's token. client_id is the trust's name.",
          examples: ['']
        })
      ),
      scope: Type.Optional(
        Type.String({
          description: "Some of the user's scopes, separated by spaces. Default: all",
          examples: ['']
        })
      )
    },
    Type.Object(
      {
        access_token: Type.String(),
        token_type: Type.String({ enum: ['Bearer'] }),
        expires_in: Type.Integer(),
        scope: Type.Optional(Type.String({ description: 'Absent where the token has none' }))
      },
      { description: 'The same token as /session gives', headers: LOGIN_HEADERS }
    )
  )

export const introspectSchema = endpoint(
  'oauthIntrospect',
  'Check a token (RFC 7662)',
  { token: Token },
  Type.Object(
    { active: Type.Boolean() },
    { additionalProperties: true, description: 'With the claims of a token that is valid' }
  )
)

export const revokeSchema = endpoint(
  'oauthRevoke',
  'End a token of your own (RFC 7009)',
  { token: Token },
  Empty('The token is not valid any more, on any replica')
)

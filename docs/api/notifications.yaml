openapi: 3.1.0
info:
  title: SCEF notifications
  version: '1'
  description: |
    A partner's routes for its notifications, on the T8 listener. They are additions to 3GPP TS 29.122.
    A sandbox has them too, under `/sandbox`. The guide is `docs/notifications.md`, which also
    describes the WebSockets.

    Answers may gain members, and their enumerations values.
servers: [{url: 'http://127.0.0.1:8080', description: The default `t8.listen`.}]
security: [partner: []]

paths:
  /notifications/v1/{scsAsId}/undelivered:
    parameters: [{$ref: '#/components/parameters/partner'}]
    get:
      operationId: listUndelivered
      summary: List a page of the waiting and abandoned notifications
      parameters:
        - {$ref: '#/components/parameters/state'}
        - {$ref: '#/components/parameters/resource'}
        - {$ref: '#/components/parameters/after'}
        - {$ref: '#/components/parameters/limit'}
      responses: {'200': {$ref: '#/components/responses/Page'}, '400': {$ref: '#/components/responses/Invalid'}, default: {$ref: '#/components/responses/Problem'}}
  /notifications/v1/{scsAsId}/undelivered/{notificationId}:
    parameters: &one [{$ref: '#/components/parameters/partner'}, {name: notificationId, in: path, required: true, schema: {$ref: '#/components/schemas/NotificationId'}}]
    get:
      operationId: getUndelivered
      summary: Fetch a notification, with its body
      responses: {'200': {$ref: '#/components/responses/Whole'}, '404': {$ref: '#/components/responses/NotFound'}, default: {$ref: '#/components/responses/Problem'}}
    delete:
      operationId: deleteUndelivered
      summary: Delete an abandoned notification, or the first of a queue
      responses: &removal
        '204': {description: Done.}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        default: {$ref: '#/components/responses/Problem'}
  /notifications/v1/{scsAsId}/undelivered/{notificationId}/skip:
    parameters: *one
    post:
      operationId: skipUndelivered
      summary: Abandon the first of a queue, so that the next goes at once
      responses: *removal
  /notifications/v1/{scsAsId}/undelivered/{notificationId}/resend:
    parameters: *one
    post:
      operationId: resendUndelivered
      summary: Send an abandoned notification once more, or end the pause of one that waits
      responses:
        '202': {$ref: '#/components/responses/Hurried'}
        '204': {$ref: '#/components/responses/Delivered'}
        '404': {$ref: '#/components/responses/NotFound'}
        '502': {$ref: '#/components/responses/NotAcknowledged'}
        default: {$ref: '#/components/responses/Problem'}

  /notifications/v1/{scsAsId}/settings:
    parameters: [{$ref: '#/components/parameters/partner'}]
    get:
      operationId: getNotificationSettings
      summary: Show the choices that hold for all of the partner's notifications
      responses: {'200': {$ref: '#/components/responses/Settings'}, default: {$ref: '#/components/responses/Problem'}}
    put:
      operationId: putNotificationSettings
      summary: Replace them
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Settings'}}}}
      responses: {'200': {$ref: '#/components/responses/Settings'}, '400': {$ref: '#/components/responses/Invalid'}, default: {$ref: '#/components/responses/Problem'}}
  /notifications/v1/{scsAsId}/secrets:
    parameters: [{$ref: '#/components/parameters/partner'}]
    get:
      operationId: listSecrets
      summary: List the signing secrets, oldest first, without their values
      responses:
        '200': {description: The secrets., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Secret'}}}}}
        default: {$ref: '#/components/responses/Problem'}
    post:
      operationId: addSecret
      summary: Make a secret, which signs every POST from now on
      responses:
        '201':
          description: The secret. Its value cannot be had again.
          content: {application/json: {schema: {allOf: [{$ref: '#/components/schemas/Secret'}], required: [secret], properties: {secret: {type: string, pattern: '^whsec_'}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /notifications/v1/{scsAsId}/secrets/{secretId}:
    parameters: [{$ref: '#/components/parameters/partner'}, {name: secretId, in: path, required: true, schema: {$ref: 'sandbox.yaml#/components/schemas/Id'}}]
    delete:
      operationId: deleteSecret
      summary: Stop signing with a secret
      responses: {'204': {description: Done.}, '404': {$ref: '#/components/responses/NotFound'}, default: {$ref: '#/components/responses/Problem'}}

components:
  securitySchemes:
    partner: {type: oauth2, flows: {clientCredentials: {tokenUrl: 'http://127.0.0.1:8080/oauth2/token', scopes: {}}}}
  parameters:
    partner: {name: scsAsId, in: path, required: true, schema: {$ref: 'sandbox.yaml#/components/schemas/Name'}}
    state: {name: state, in: query, schema: {enum: [waiting, abandoned]}}
    resource: {name: resource, in: query, description: The last segment of a configuration's or a transaction's URL., schema: {$ref: 'sandbox.yaml#/components/schemas/Id'}}
    after: {name: after, in: query, description: The last id of the page before., schema: {$ref: '#/components/schemas/NotificationId'}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
  responses:
    Page:
      description: By resource, and then oldest first. A `Link` header leads on while there may be more.
      content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Undelivered'}}}}
    Whole:
      description: The notification.
      content: {application/json: {schema: {allOf: [{$ref: '#/components/schemas/Undelivered'}], required: [body], properties: {body: {description: What the callback is sent., type: [object, array], additionalProperties: true}}}}}
    Hurried: {description: It waits in its queue. The first of that is being tried now.}
    Delivered: {description: It was acknowledged and is no longer kept.}
    Settings: {description: The settings., content: {application/json: {schema: {$ref: '#/components/schemas/Settings'}}}}
    NotAcknowledged:
      description: '`NOT_ACKNOWLEDGED`, or `TARGET_NF_NOT_REACHABLE` if it could not be sent: it is still kept. Any `Retry-After` is the callback''s.'
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}
    Conflict:
      description: '`CONFLICT`: it is not the first of its queue, or the partner has as many abandoned as it may.'
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}
    Invalid: {$ref: 'sandbox.yaml#/components/responses/Invalid'}
    NotFound: {$ref: 'sandbox.yaml#/components/responses/NotFound'}
    Problem:
      description: As for T8. 403 is for another partner's token, a fifth secret, or a change during an upgrade.
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}
  schemas:
    NotificationId: {type: string, description: Its `Scef-Notification-Id`.}
    Undelivered:
      type: object
      required: [id, resource, kind, device, queued_at, state, attempts, last_attempt_at, last_error]
      properties:
        id: {$ref: '#/components/schemas/NotificationId'}
        resource: {type: string, description: The URL of its configuration or transaction. That may have ended.}
        kind: {enum: [uplink, delivery, group_delivery, status, ports, pfd_failures, test]}
        device: {type: [string, 'null'], description: The device that its body names.}
        queued_at: {type: string, format: date-time}
        state: {enum: [waiting, abandoned]}
        attempts: {type: integer, description: Those that have failed.}
        last_attempt_at: {type: [string, 'null'], format: date-time}
        last_error: {type: [string, 'null'], description: For people.}
        ahead: {type: integer, description: While it waits. The first of a queue has 0.}
        next_attempt_at: {type: [string, 'null'], format: date-time, description: For the first of a queue during its pause.}
        reason: {enum: [rejected, set_aside, too_old, skipped], description: Why it was abandoned.}
        abandoned_at: {type: string, format: date-time}
        kept_until: {type: string, format: date-time}
    Settings:
      type: object
      properties:
        set_aside_after: {type: [integer, 'null'], minimum: 1, maximum: 1000, description: The failures after which a notification is abandoned. Without it the order is strict.}
    Secret:
      type: object
      required: [id, created_at]
      properties: {id: {$ref: 'sandbox.yaml#/components/schemas/Id'}, created_at: {type: string, format: date-time}}

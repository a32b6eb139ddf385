# Generated from the code by `SCEF_WRITE_OPENAPI=1 cargo test openapi`. Do not edit.
openapi: 3.1.0
info:
  title: SCEF notifications
  description: |
    A partner's routes for its notifications, on the T8 listener. They are additions to 3GPP TS 29.122.
    A sandbox has them too, under `/sandbox`. The guide is `docs/notifications.md`, which also
    describes the WebSockets.

    Answers may gain members, and their enumerations may gain values.
  version: '1'
servers:
- url: http://127.0.0.1:8080
  description: The default `t8.listen`.
paths:
  /notifications/v1/{scsAsId}/alerts:
    get:
      summary: Show where the partner's threshold alerts go
      description: |-
        That address gets a POST with an `Alert` for each crossing of a threshold, and answers it as it
        would any notification.
      operationId: getAlertsAddress
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The address.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Alerts'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/settings:
    get:
      summary: Show the choices that hold for all of the partner's notifications
      operationId: getNotificationSettings
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The settings.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Settings'
        default:
          $ref: '#/components/responses/Problem'
    put:
      summary: Replace the choices that hold for all of the partner's notifications
      operationId: putNotificationSettings
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Settings'
        required: true
      responses:
        '200':
          description: The settings.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Settings'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/secrets:
    get:
      summary: List the signing secrets, oldest first, without their values
      operationId: listSecrets
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The secrets.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Secret'
        default:
          $ref: '#/components/responses/Problem'
    post:
      summary: Make a secret, which signs every later POST
      operationId: addSecret
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '201':
          description: The secret. Its value cannot be read again.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/NewSecret'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/secrets/{secretId}:
    delete:
      summary: Stop signing with a secret
      operationId: deleteSecret
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: secretId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Id'
      responses:
        '204':
          description: Done.
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/undelivered:
    get:
      summary: List a page of the waiting and abandoned notifications
      operationId: listUndelivered
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: state
        in: query
        description: Only those in this state.
        required: false
        schema:
          $ref: '#/components/schemas/UndeliveredState'
      - name: resource
        in: query
        description: Only those of one configuration or transaction, named by the last segment of its URL, or only `alerts`.
        required: false
        schema:
          type: string
          pattern: ^([0-9a-fA-F]{32}|alerts)$
      - name: after
        in: query
        description: The last id on the previous page.
        required: false
        schema:
          $ref: '#/components/schemas/NotificationId'
      - name: limit
        in: query
        description: The size of the page.
        required: false
        schema:
          type: integer
          default: 100
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The notifications by resource, and then oldest first. A `Link` header leads to the next page while there may be more.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Undelivered'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/undelivered/{notificationId}:
    get:
      summary: Fetch a notification, with its body
      operationId: getUndelivered
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notificationId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '200':
          description: The notification.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/UndeliveredWithBody'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
    delete:
      summary: Delete an abandoned notification, or the first of a queue
      operationId: deleteUndelivered
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notificationId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '204':
          description: Done.
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          description: '`CONFLICT`: it is not the first of its queue, or the partner has as many abandoned notifications as it may.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/undelivered/{notificationId}/skip:
    post:
      summary: Abandon the first of a queue, so that the next goes at once
      operationId: skipUndelivered
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notificationId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '204':
          description: Done.
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          description: '`CONFLICT`: it is not the first of its queue, or the partner has as many abandoned notifications as it may.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
  /notifications/v1/{scsAsId}/undelivered/{notificationId}/resend:
    post:
      summary: Send an abandoned notification once more, or end the pause of one that waits
      operationId: resendUndelivered
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notificationId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '202':
          description: It waits in its queue, and the first of that queue is being tried.
        '204':
          description: It was acknowledged, and is no longer kept.
        '404':
          $ref: '#/components/responses/NotFound'
        '502':
          description: '`NOT_ACKNOWLEDGED`, or `TARGET_NF_NOT_REACHABLE` if it could not be sent. It is still kept. Any `Retry-After` is the callback''s.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
  /usage/v1/{scsAsId}/tags:
    get:
      summary: List the partner's usage by tag, for a day, a month or a range
      description: A sandbox keeps no accounts, so its list is empty.
      operationId: listOwnTagUsage
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: period
        in: query
        description: One day, such as `2030-01-31`, or one month, such as `2030-01`. The default is the present month.
        required: false
        schema:
          type: string
      - name: from
        in: query
        description: The first day or month of a range, in place of `period`.
        required: false
        schema:
          type: string
      - name: to
        in: query
        description: The last day or month of the range. The default is today.
        required: false
        schema:
          type: string
      - name: time_zone
        in: query
        description: The time zone in which the days begin, such as `Europe/Berlin`.
        required: false
        schema:
          type: string
          default: UTC
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page.
        required: false
        schema:
          type: integer
          default: 1000
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The totals that are not zero. A `Link` header leads to the next page while there may be more.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/TagTotal'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          description: '`CONFLICT`: the store''s format is still 1.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
components:
  schemas:
    Alert:
      type: object
      description: 'The body of a POST to the alerts address: usage has reached a threshold.'
      required:
      - id
      - time
      - partner
      - limit
      - percent
      - scope
      - device
      - pool
      - unit
      - used
      - allowance
      - resets_at
      - request
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: The same each time that this alert is sent.
        time:
          $ref: '#/components/schemas/Time'
          description: When the threshold was reached.
        partner:
          $ref: '#/components/schemas/Name'
          description: The partner whose packet reached it.
        limit:
          type: string
          description: The limit's name, or its key if it has none.
        percent:
          type: integer
          description: The threshold, as a share of `allowance`.
          maximum: 100
          minimum: 1
        scope:
          type: string
          description: Who shares the limit.
          enum:
          - device
          - partner
          - pool
        device:
          type:
          - string
          - 'null'
          description: The partner's name for the device, if the limit is a device's.
        pool:
          type:
          - string
          - 'null'
          description: The pool, if the limit is a pool's.
        unit:
          type: string
          description: What the limit counts.
          enum:
          - bytes
          - messages
        used:
          type: integer
          description: The usage, with that packet.
          minimum: 0
        allowance:
          type: integer
          description: The limit and its top-ups together.
          minimum: 0
        resets_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: The end of the calendar period. It is null for a sliding window.
          - type: 'null'
        request:
          $ref: '#/components/schemas/Id'
          description: That packet's id, as in the accounting record.
    Alerts:
      type: object
      description: Where the partner's threshold alerts go.
      required:
      - address
      properties:
        address:
          type:
          - string
          - 'null'
          description: The URL that the operator has set, if any.
    DeviceName:
      type: string
      description: An external identifier or an MSISDN.
      examples:
      - m1@acme.example
    Duration:
      type: string
      description: A length of time.
      examples:
      - 250ms
      - 90s
      - 1h 30m
      - 30d
    Id:
      type: string
      description: An id that the SCEF has made.
      pattern: ^[0-9a-f]{32}$
    Name:
      type: string
      description: The name of a partner, a policy or a token.
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
    NewSecret:
      allOf:
      - $ref: '#/components/schemas/Secret'
      - type: object
        required:
        - secret
        properties:
          secret:
            type: string
            pattern: ^whsec_
      description: A signing secret that has just been made.
    NotificationId:
      type: string
      description: A notification's `Scef-Notification-Id`.
    Problem:
      type: object
      description: ProblemDetails of TS 29.122.
      required:
      - title
      - status
      - cause
      - detail
      - instance
      properties:
        title:
          type: string
        status:
          type: integer
          minimum: 0
        cause:
          type: string
          description: For programs.
        detail:
          type: string
          description: For people.
        instance:
          type: string
          pattern: ^urn:scef:request:[0-9a-f]{32}$
        invalidParams:
          type: array
          items:
            type: object
            required:
            - param
            - reason
            properties:
              param:
                type: string
                description: A JSON Pointer or a header's name.
              reason:
                type: string
    Secret:
      type: object
      description: A signing secret, without its value.
      required:
      - id
      - created_at
      properties:
        id:
          $ref: '#/components/schemas/Id'
        created_at:
          $ref: '#/components/schemas/Time'
    Settings:
      type: object
      description: The choices that hold for all of a partner's notifications.
      properties:
        set_aside_after:
          type:
          - integer
          - 'null'
          description: The number of failures after which a notification is abandoned. Without it, the order is strict.
          maximum: 1000
          minimum: 1
    Sla:
      type: object
      description: Up to 256 KiB that only policies interpret. See [SLAs](../sla.md).
      additionalProperties: true
    TagTotal:
      type: object
      description: What has been delivered for a partner with one tag. A packet with several tags counts under each.
      required:
      - partner
      - tag
      - start
      - end
      - downlink_messages
      - downlink_bytes
      - uplink_messages
      - uplink_bytes
      properties:
        partner:
          type: string
          description: The partner. At an IWK-SCEF it is a home realm.
        tag:
          type:
          - string
          - 'null'
          description: The tag. It is null for the packets that have none.
        start:
          $ref: '#/components/schemas/Time'
          description: The first instant of the days that were asked for.
        end:
          $ref: '#/components/schemas/Time'
          description: The first instant after them.
        downlink_messages:
          type: integer
          description: The number of downlink packets.
          minimum: 0
        downlink_bytes:
          type: integer
          description: Their size in all.
          minimum: 0
        uplink_messages:
          type: integer
          description: The number of uplink packets.
          minimum: 0
        uplink_bytes:
          type: integer
          description: Their size in all.
          minimum: 0
    Time:
      type: string
      format: date-time
      description: An instant, as in RFC 3339.
    Undelivered:
      type: object
      description: A notification that has not been delivered.
      required:
      - id
      - resource
      - kind
      - device
      - queued_at
      - state
      - attempts
      - last_attempt_at
      - last_error
      properties:
        id:
          $ref: '#/components/schemas/NotificationId'
          description: The id by which the other routes name it.
        resource:
          type: string
          description: The URL of its configuration or transaction, which may have ended, or of the partner's alerts.
        kind:
          type: string
          description: What it reports.
          enum:
          - uplink
          - delivery
          - group_delivery
          - status
          - ports
          - pfd_failures
          - alert
          - test
        device:
          type:
          - string
          - 'null'
          description: The device that its body names.
        queued_at:
          $ref: '#/components/schemas/Time'
          description: When it entered its queue.
        state:
          $ref: '#/components/schemas/UndeliveredState'
          description: Whether it waits or has been abandoned.
        attempts:
          type: integer
          description: How many attempts have failed.
          minimum: 0
        last_attempt_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: When the last attempt failed.
          - type: 'null'
        last_error:
          type:
          - string
          - 'null'
          description: Why the last attempt failed, for people to read.
        ahead:
          type: integer
          description: While it waits, how many are ahead of it. The first of a queue has 0.
          minimum: 0
        next_attempt_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: While it waits, the end of the queue's pause. It is null unless this is the first of a paused queue.
          - type: 'null'
        reason:
          type: string
          description: Why it was abandoned.
          enum:
          - rejected
          - set_aside
          - too_old
          - skipped
        abandoned_at:
          $ref: '#/components/schemas/Time'
          description: When it was abandoned.
        kept_until:
          $ref: '#/components/schemas/Time'
          description: If it was abandoned, when it will be deleted.
    UndeliveredState:
      type: string
      description: Whether a notification is still in its queue.
      enum:
      - waiting
      - abandoned
    UndeliveredWithBody:
      allOf:
      - $ref: '#/components/schemas/Undelivered'
        description: What the list shows of it.
      - type: object
        required:
        - body
        properties:
          body:
            type:
            - object
            - array
            description: What the callback is sent.
            additionalProperties: true
      description: An undelivered notification and its body.
  responses:
    Invalid:
      description: The request is malformed, or something in it is refused; `invalidParams` may say what.
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
    NotFound:
      description: '`RESOURCE_NOT_FOUND`.'
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
    Problem:
      description: As for T8. 403 is for another partner's token, a fifth secret, or a change during an upgrade.
      headers:
        Retry-After:
          $ref: '#/components/headers/RetryAfter'
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
  headers:
    RetryAfter:
      schema:
        type: string
      description: In seconds.
  securitySchemes:
    partner:
      type: oauth2
      flows:
        clientCredentials:
          tokenUrl: http://127.0.0.1:8080/oauth2/token
          scopes: {}
security:
- partner: []

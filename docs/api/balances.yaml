# Generated from the code by `SCEF_WRITE_OPENAPI=1 cargo test openapi`. Do not edit.
openapi: 3.1.0
info:
  title: SCEF balances
  description: |
    A partner's balances, on the T8 listener. The route is an addition to 3GPP TS 29.122. A sandbox has it
    too, under `/sandbox`. The guide is `docs/tariffs.md`.

    Answers may gain members, and their enumerations may gain values.
  version: '1'
servers:
- url: http://127.0.0.1:8080
  description: The default `t8.listen`.
paths:
  /balances/v1/{scsAsId}:
    get:
      summary: List a page of the balances of the partner, its pools and its devices
      operationId: listBalances
      parameters:
      - name: scsAsId
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: device
        in: query
        description: Only those of this device.
        required: false
        schema:
          $ref: '#/components/schemas/DeviceName'
      - name: name
        in: query
        description: Only those of the limit with this `name` or `reference`.
        required: false
        schema:
          type: string
      - name: scope
        in: query
        description: Only those with this scope.
        required: false
        schema:
          $ref: '#/components/schemas/BalanceScope'
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The most devices on the page. There are never more than 128.
        required: false
        schema:
          type: integer
          default: 128
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: A page. The partner's and the pools' balances come first, and then each device's. A page may be short or empty, and the list goes on while there is a `Link` header with `rel="next"`.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Balance'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
components:
  schemas:
    Balance:
      type: object
      description: One tier of one limit, and how much of it is left. Amounts are in `unit`.
      required:
      - name
      - reference
      - tier
      - follows
      - direction
      - scope
      - device
      - pool
      - kind
      - unit
      - window
      - period
      - time_zone
      - billing_day
      - limit
      - unlimited
      - top_ups
      - top_up_ends_at
      - used
      - remaining
      - frees_at
      - resets_at
      properties:
        name:
          type: string
          description: The limit's name, or the policy's key for it if it has none.
        reference:
          type: string
          description: Stands for the limit in a top-up or a filter, even if another limit has the same name.
        tier:
          type: integer
          description: The place of this tier in its limit, from 1.
          minimum: 0
        follows:
          type:
          - string
          - 'null'
          description: The name of the tier that is used up before this one.
        direction:
          type: string
          description: 'The packets that it counts: `downlink`, `uplink` or `both`.'
        scope:
          $ref: '#/components/schemas/BalanceScope'
          description: Who shares it.
        device:
          oneOf:
          - $ref: '#/components/schemas/DeviceName'
            description: The partner's name for the device. It is null for a limit that all of the partner's devices share.
          - type: 'null'
        pool:
          type:
          - string
          - 'null'
          description: The pool's name.
        kind:
          type: string
          description: '`quota` or `rate`.'
        unit:
          type: string
          description: '`bytes` or `messages`.'
        window:
          oneOf:
          - $ref: '#/components/schemas/Duration'
            description: The length of the sliding window. It is null for a calendar period.
          - type: 'null'
        period:
          type:
          - string
          - 'null'
          description: 'The calendar period: `day`, `week` or `month`. It is null for a sliding window.'
        time_zone:
          type:
          - string
          - 'null'
          description: The time zone at whose midnight a period begins.
        billing_day:
          type:
          - integer
          - 'null'
          description: 'The day on which a period begins: of the month, or of the week with Monday as 1.'
          minimum: 0
        limit:
          type: integer
          description: What the rules allow in one window or period.
          minimum: 0
        unlimited:
          type: boolean
          description: Whether it only counts, and admits any amount. `limit` is then the largest 64-bit number.
        top_ups:
          type: integer
          description: What the operator has added to that.
          minimum: 0
        top_up_ends_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: When the first of the top-ups ends.
          - type: 'null'
        used:
          type: integer
          description: What counts in this window or period. For a pool, it is the total of all its partners.
          minimum: 0
        remaining:
          type: integer
          description: '`limit` and `top_ups`, less `used`. It is never below 0.'
          minimum: 0
        frees_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: When the first of `used` frees.
          - type: 'null'
        resets_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: The end of the period. For a sliding window it is when all of `used` has freed, or null if that is 0.
          - type: 'null'
    BalanceScope:
      type: string
      description: Who shares a balance.
      enum:
      - device
      - partner
      - pool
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
    Sla:
      type: object
      description: Up to 256 KiB that only policies interpret. See [SLAs](../sla.md).
      additionalProperties: true
    Time:
      type: string
      format: date-time
      description: An instant, as in RFC 3339.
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
      description: As for T8. 403 is for another partner's token.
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

openapi: 3.1.0
info:
  title: SCEF sandbox
  version: '1'
  description: |
    A partner's own engine, simulated network and clock, on the T8 listener. The token says whose
    sandbox it is. The guide is `docs/sandbox.md`.

    The three APIs of 3GPP TS 29.122 are served under `/sandbox/3gpp-nidd/v1`,
    `/sandbox/3gpp-pfd-management/v1` and `/sandbox/3gpp-cp-parameter-provisioning/v1`, as 3GPP's
    OpenAPI files describe them, and their WebSockets and `notifications.yaml` under `/sandbox/notifications/v1`. Their
    answers have a `Scef-Explanation` header, which is the path of an entry of the timeline.

    Answers may gain members, and their enumerations values. Every answer has a `Scef-Request-Id`
    header. With `sandbox.max_sandboxes = 0`, nothing under `/sandbox` exists.
servers: [{url: 'http://127.0.0.1:8080', description: The default `t8.listen`.}]
security: [partner: []]

paths:
  /oauth2/token:
    post:
      operationId: logIn
      summary: Get a token for the live APIs and the sandbox (RFC 6749 section 4.4)
      description: Give the partner's id and secret either as Basic credentials or in the form.
      security: [client: [], {}]
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [grant_type]
              properties: {grant_type: {const: client_credentials}, client_id: {type: string}, client_secret: {type: string}, scope: {type: string}}
      responses:
        '200': {description: The token., content: {application/json: {schema: {$ref: '#/components/schemas/Grant'}}}}
        '400': {description: '`invalid_request`, `invalid_scope` or `unsupported_grant_type`.', content: {application/json: {schema: {$ref: '#/components/schemas/OAuthError'}}}}
        '401': {description: '`invalid_client`.', content: {application/json: {schema: {$ref: '#/components/schemas/OAuthError'}}}}
        '429': {description: Too many logins have failed., headers: {Retry-After: {$ref: '#/components/headers/RetryAfter'}}, content: {application/json: {schema: {$ref: '#/components/schemas/OAuthError'}}}}
        '503': {description: Too many logins are waiting., headers: {Retry-After: {$ref: '#/components/headers/RetryAfter'}}, content: {application/json: {schema: {$ref: '#/components/schemas/OAuthError'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1:
    get:
      operationId: getSandbox
      summary: Show the time and the rules
      responses:
        '200': {description: The sandbox., content: {application/json: {schema: {$ref: '#/components/schemas/Sandbox'}}}}
        default: {$ref: '#/components/responses/Problem'}
    delete:
      operationId: resetSandbox
      summary: Forget everything, and stop any scenario
      responses: {'204': {description: Done.}, default: {$ref: '#/components/responses/Problem'}}
  /sandbox/v1/rules:
    put:
      operationId: chooseRules
      summary: Try a draft SLA or a candidate policy; `{}` goes back to production's rules
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Rules'}}}}
      responses:
        '200': {description: The sandbox., content: {application/json: {schema: {$ref: '#/components/schemas/Sandbox'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/clock:
    post:
      operationId: advanceClock
      summary: Move the clock on, by at most ten years
      description: Whatever falls due on the way happens at its own time.
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [advance], additionalProperties: false, properties: {advance: {$ref: '#/components/schemas/Duration'}}}}}
      responses:
        '200': {description: The new time., content: {application/json: {schema: {type: object, required: [now], properties: {now: {type: string, format: date-time}}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/devices:
    get:
      operationId: listDevices
      summary: List the devices of the first 1024 NIDD configurations, by name
      responses:
        '200': {description: Each as the SCEF and the network see it., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/SandboxDevice'}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/devices/{name}:
    post:
      operationId: orderDevice
      summary: Have a simulated device, or the HSS, do something
      parameters: [{name: name, in: path, required: true, schema: {$ref: '#/components/schemas/DeviceName'}}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Order'}}}}
      responses:
        '200': {description: The device afterwards., content: {application/json: {schema: {$ref: '#/components/schemas/NetworkSide'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '403': {description: '`SANDBOX_FULL`.', content: {application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}}}
        '409': {description: '`NOT_ATTACHED` or `REFUSED_BY_SCEF`.', content: {application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/live-usage:
    get:
      operationId: listLiveDevices
      summary: List the devices of the first 64 NIDD configurations in production, by name
      responses:
        '200': {description: The devices., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Device'}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/timeline:
    get:
      operationId: getTimeline
      summary: List what has happened, oldest first
      description: The last 1000 entries or 2 MiB are kept.
      parameters: [{$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The entries., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Entry'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/timeline/{id}:
    get:
      operationId: explainRequest
      summary: Show why one request got its answer
      parameters: [{$ref: '#/components/parameters/request'}]
      responses:
        '200': {description: Its entry., content: {application/json: {schema: {$ref: '#/components/schemas/Entry'}}}}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/inbox:
    get:
      operationId: getInbox
      summary: List the timeline's notifications, oldest first
      parameters: [{$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The entries., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Entry', required: [body, callback]}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /sandbox/v1/scenarios:
    get:
      operationId: listScenarios
      summary: List the last 8 runs, oldest first
      responses:
        '200': {description: The runs., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Run'}}}}}
        default: {$ref: '#/components/responses/Problem'}
    post:
      operationId: playScenario
      summary: Start a scenario
      description: A host plays one at a time, and answers 503 to any partner meanwhile.
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Play'}}}}
      responses:
        '202': {description: The run's id in the list., content: {application/json: {schema: {type: object, required: [id], properties: {id: {$ref: '#/components/schemas/Id'}}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}

components:
  securitySchemes:
    partner:
      type: oauth2
      description: A partner's token, which is good for its own sandbox alone. There are no roles.
      flows: {clientCredentials: {tokenUrl: 'http://127.0.0.1:8080/oauth2/token', scopes: {}}}
    client: {type: http, scheme: basic, description: The partner's id and secret.}
  parameters:
    after: {name: after, in: query, description: Only entries with a higher `number`., schema: {type: integer, minimum: 0, default: 0}}
    request: {name: id, in: path, required: true, description: A `Scef-Request-Id` or an error's whole `instance`., schema: {type: string}}
  headers:
    RetryAfter: {description: In seconds., schema: {type: string}}
  responses:
    Invalid:
      description: The request is malformed, or something in it is refused; `invalidParams` may say what.
      content: {application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}}
    NotFound:
      description: '`RESOURCE_NOT_FOUND`.'
      content: {application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}}
    Problem:
      description: |
        - 401 `AUTHENTICATION_FAILED`: the token is missing, wrong or out of date.
        - 408, 413 or 415: the body is too slow, over 512 KiB, compressed, or not `application/json`.
        - 503 `NF_CONGESTION`, with `Retry-After`, or `SYSTEM_FAILURE`.
      headers: {Retry-After: {$ref: '#/components/headers/RetryAfter'}}
      content: {application/problem+json: {schema: {$ref: '#/components/schemas/Problem'}}}

  schemas:
    Id: {type: string, pattern: '^[0-9a-f]{32}$'}
    Name: {type: string, pattern: '^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$'}
    DeviceName: {type: string, description: An external identifier or an MSISDN., examples: [m1@acme.example]}
    Duration: {type: string, examples: [250ms, 90s, 1h 30m, 30d]}
    Direction: {enum: [downlink, uplink]}
    Sla: {type: object, additionalProperties: true, description: Up to 256 KiB that only policies interpret., externalDocs: {url: ../sla.md}}
    Problem:
      description: ProblemDetails of TS 29.122.
      type: object
      required: [title, status, cause, detail, instance]
      properties:
        title: {type: string}
        status: {type: integer}
        cause: {type: string, description: For programs.}
        detail: {type: string, description: For people.}
        instance: {type: string, pattern: '^urn:scef:request:[0-9a-f]{32}$'}
        invalidParams:
          type: array
          items: {type: object, required: [param, reason], properties: {param: {type: string, description: A JSON Pointer or a header's name.}, reason: {type: string}}}
    Grant:
      type: object
      required: [access_token, token_type, expires_in]
      properties: {access_token: {type: string}, token_type: {const: Bearer}, expires_in: {type: integer, description: In seconds.}, scope: {type: string, description: As it was asked for. It narrows nothing.}}
    OAuthError:
      type: object
      required: [error, error_description]
      properties:
        error: {enum: [invalid_request, invalid_scope, unsupported_grant_type, invalid_client, temporarily_unavailable]}
        error_description: {type: string}
    Sandbox:
      type: object
      required: [partner, now, sla, draft, candidate, trying_candidate]
      properties:
        partner: {$ref: '#/components/schemas/Name'}
        now: {type: string, format: date-time}
        sla: {$ref: '#/components/schemas/Sla', description: Production's without the operator's hidden keys.}
        draft: {anyOf: [{$ref: '#/components/schemas/Sla'}, {type: 'null'}]}
        candidate:
          description: The one that the operator has opened to this partner.
          type: [object, 'null']
          required: [policy, revision]
          properties: {policy: {$ref: '#/components/schemas/Name'}, revision: {type: integer}}
        trying_candidate: {type: boolean}
    Rules:
      type: object
      additionalProperties: false
      properties: {sla: {$ref: '#/components/schemas/Sla'}, candidate: {type: boolean, default: false}}
    Order:
      type: object
      required: [action]
      unevaluatedProperties: false
      externalDocs: {url: '../operator.md#the-simulated-network'}
      oneOf:
        - properties: {action: {enum: [detach, roam, wake, vanish, repeat, revoke, forget, cancel-patterns]}}
        - properties: {action: {enum: [sleep, authorize]}, for: {$ref: '#/components/schemas/Duration'}}
        - properties:
            action: {const: attach}
            node: {type: string}
            rds: {type: boolean, default: true}
            plmn_rate: {type: integer, minimum: 0, description: Downlinks in six minutes.}
        - required: [data]
          properties:
            action: {const: send}
            data: {type: string, description: Text unless `base64` is true. At most 65535 bytes.}
            base64: {type: boolean, default: false}
            exception: {type: boolean, default: false}
            reliable: {type: boolean, default: false}
            ports: {$ref: '#/components/schemas/Ports'}
        - {required: [node], properties: {action: {const: move}, node: {type: string}}}
        - {required: [ports, application], properties: {action: {const: reserve}, ports: {$ref: '#/components/schemas/Ports'}, application: {type: string}}}
        - {required: [group], properties: {action: {const: join}, group: {type: string}}}
        - {required: [length], properties: {action: {const: limit-grants}, length: {type: string}}}
        - {required: [most], properties: {action: {const: limit-patterns}, most: {type: integer, minimum: 0, maximum: 255}}}
    Ports: {type: string, pattern: '^(1[0-5]|[0-9])-(1[0-5]|[0-9])$', description: The device's RDS port and then the SCEF's.}
    Meter:
      description: A limit over a sliding window.
      type: object
      required: [key, scope, unit, limit, window, kind]
      properties:
        key: {type: string}
        scope: {enum: [device, partner]}
        unit: {enum: [bytes, messages]}
        limit: {type: integer}
        window: {$ref: '#/components/schemas/Duration'}
        kind: {enum: [rate, quota]}
    Reading:
      allOf: [{$ref: '#/components/schemas/Meter'}]
      required: [direction, used, frees_at, clear_at]
      properties:
        direction: {enum: [downlink, uplink, both]}
        used: {type: integer}
        frees_at: {type: [string, 'null'], format: date-time, description: When the first of `used` frees.}
        clear_at: {type: [string, 'null'], format: date-time, description: When all of it has.}
    Device:
      description: A device with a NIDD configuration as the SCEF sees it.
      type: object
      required: [device, configuration, state, expires_at, buffer, meters]
      properties:
        device: {$ref: '#/components/schemas/DeviceName'}
        configuration: {$ref: '#/components/schemas/Id'}
        state: {enum: [no_connection, asleep, connected]}
        expires_at: {type: [string, 'null'], format: date-time}
        buffer:
          type: array
          items:
            type: object
            required: [id, size, priority, submitted_at, held_until]
            properties: {id: {$ref: '#/components/schemas/Id'}, size: {type: integer}, priority: {type: [integer, 'null']}, submitted_at: {type: string, format: date-time}, held_until: {type: [string, 'null'], format: date-time}}
        meters: {type: array, items: {$ref: '#/components/schemas/Reading'}}
    SandboxDevice:
      allOf: [{$ref: '#/components/schemas/Device'}]
      required: [network]
      properties: {network: {anyOf: [{$ref: '#/components/schemas/NetworkSide'}, {type: 'null'}]}}
    NetworkSide:
      description: A device as the simulated network sees it.
      type: object
      required: [device, state, node, authorized, rds, triggers, cp_sets_at_hss, cp_sets_at_node, received, roaming]
      properties:
        device: {$ref: '#/components/schemas/DeviceName'}
        state: {enum: [detached, awake, asleep, unreachable]}
        node: {type: [string, 'null']}
        authorized: {type: boolean}
        rds: {type: boolean}
        triggers: {type: integer}
        cp_sets_at_hss: {type: integer}
        cp_sets_at_node: {type: integer}
        received: {type: array, items: {type: string, contentEncoding: base64}, description: Its latest downlinks.}
        roaming: {type: boolean}
    Entry:
      type: object
      required: [number, at, kind, summary, decisions, meters]
      properties:
        number: {type: integer}
        at: {type: string, format: date-time}
        kind: {enum: [request, order, clock, notification]}
        summary: {type: string}
        decisions: {type: array, items: {$ref: '#/components/schemas/Explanation'}}
        meters: {type: array, items: {$ref: '#/components/schemas/Reading'}}
        id: {$ref: '#/components/schemas/Id', description: Of a request or an order.}
        status: {type: integer, description: Of a request or of an order that failed.}
        cause: {type: [string, 'null']}
        detail: {type: [string, 'null']}
        body: {type: object, additionalProperties: true, description: A notification of TS 29.122.}
        callback: {type: string, description: How sending the notification went. For people.}
    Explanation:
      type: object
      required: [question, device, policies, answer, reason]
      properties:
        question: {enum: [authorize, nidd-duration, meters, connection, delivery, pfd, cp-filter]}
        device: {type: [string, 'null']}
        policies: {type: array, items: {$ref: '#/components/schemas/Name'}, description: Those that were asked. A refusal is the last one's.}
        answer: {anyOf: [{const: accept}, {$ref: '#/components/schemas/Answer'}]}
        reason: {type: [string, 'null']}
    Answer:
      description: The chain's answer. It is a word, or an object with one member.
      externalDocs: {url: '../policies.md#test-cases'}
      type: [string, object]
      anyOf: [{enum: [allow, never, refuse]}, {type: object, minProperties: 1, maxProperties: 1}]
      properties:
        deny: {type: string, description: The reason.}
        fault: {type: string, description: The cause.}
        until: {type: string, format: date-time}
        meters: {type: array, items: {$ref: '#/components/schemas/Meter'}}
        terms:
          type: object
          required: [max_packet_size, reliable_data_service]
          properties:
            max_packet_size: {type: integer}
            reliable_data_service: {type: boolean}
            uplink_rate: {$ref: '#/components/schemas/Allowance'}
            downlink_rate: {$ref: '#/components/schemas/Allowance'}
            exception_rate: {$ref: '#/components/schemas/Allowance'}
        wait: {$ref: '#/components/schemas/Duration'}
        trigger: {$ref: '#/components/schemas/Duration'}
        delay-too-short: {$ref: '#/components/schemas/Duration'}
        keep: {type: array, items: {$ref: '#/components/schemas/CpSet'}}
        accept: {type: string, description: The application's name at the PFDF. Only operators see it.}
        rank: {type: integer, description: Only operators see it.}
    Allowance:
      type: object
      required: [messages, per]
      properties: {messages: {type: integer}, per: {enum: [minute, hour, day, week]}}
    CpSet:
      type: object
      required: [id, valid_until, periodic, duration_seconds, period_seconds, schedule, stationary, battery, traffic]
      properties:
        id: {type: string}
        valid_until: {type: [string, 'null'], format: date-time}
        periodic: {type: [boolean, 'null']}
        duration_seconds: {type: [integer, 'null']}
        period_seconds: {type: [integer, 'null']}
        schedule:
          description: In UTC. Bit 0 of `days` is Monday, and the times are seconds after midnight.
          type: [object, 'null']
          required: [days, start, end]
          properties: {days: {type: integer}, start: {type: integer}, end: {type: integer}}
        stationary: {type: [boolean, 'null']}
        battery:
          type: [object, 'null']
          required: [present, replaceable, rechargeable]
          properties: {present: {type: boolean}, replaceable: {type: boolean}, rechargeable: {type: boolean}}
        traffic: {enum: [single_uplink, single_downlink, uplink_first, downlink_first, multiple, null]}
    Play:
      type: object
      required: [scenario]
      additionalProperties: false
      properties:
        scenario: {type: string, contentMediaType: application/toml, externalDocs: {url: '../sandbox.md#scenarios'}}
        sla: {$ref: '#/components/schemas/Sla', description: A draft for this run alone.}
        seed: {type: integer, minimum: 0, description: In place of the scenario's.}
    Run:
      description: It has ended once it has an `error` or a `report`.
      type: object
      required: [id, name, progress, error, report]
      properties:
        id: {$ref: '#/components/schemas/Id'}
        name: {type: string}
        progress: {type: number, minimum: 0, maximum: 1}
        error: {type: [string, 'null']}
        report: {anyOf: [{$ref: '#/components/schemas/Report'}, {type: 'null'}]}
    Report:
      type: object
      required: [name, seed, devices, duration, passed, downlink, uplink, delay, first_breach, limits, expectations, series]
      properties:
        name: {type: string}
        seed: {type: integer}
        devices: {type: integer}
        duration: {$ref: '#/components/schemas/Duration'}
        passed: {type: boolean}
        downlink: {$ref: '#/components/schemas/Counts'}
        uplink: {$ref: '#/components/schemas/Counts'}
        delay:
          description: Of delivered downlinks, in seconds.
          type: object
          required: [median, p95, max]
          properties: {median: {type: integer}, p95: {type: integer}, max: {type: integer}}
        first_breach:
          description: The first refusal.
          type: [object, 'null']
          required: [at, after, device, direction, cause, detail]
          properties: {at: {type: string, format: date-time}, after: {$ref: '#/components/schemas/Duration'}, device: {type: string}, direction: {$ref: '#/components/schemas/Direction'}, cause: {type: string}, detail: {type: string}}
        limits:
          type: array
          items:
            allOf: [{$ref: '#/components/schemas/Meter'}]
            required: [needed]
            properties: {needed: {type: integer, description: The smallest limit that would have refused nothing.}}
        expectations:
          type: array
          items:
            type: object
            required: [name, expected, actual, passed]
            properties: {name: {enum: [max_refused, min_refused, max_expired, min_delivered, max_delay]}, expected: {type: integer}, actual: {type: integer}, passed: {type: boolean}}
        series:
          description: The scenario in 60 equal steps.
          type: array
          items:
            type: object
            required: [after_seconds, accepted, refused, expired]
            properties: {after_seconds: {type: integer}, accepted: {type: integer}, refused: {type: integer}, expired: {type: integer}}
    Counts:
      description: Offered packets are accepted or refused. Accepted ones are delivered, expired or pending.
      type: object
      required: [offered, accepted, delivered, pending, refused, expired]
      properties:
        offered: {type: integer}
        accepted: {type: integer}
        delivered: {type: integer}
        pending: {type: integer}
        refused: {type: object, additionalProperties: {type: integer}, description: By cause.}
        expired: {type: object, additionalProperties: {type: integer}, description: By delivery status.}

# Generated from the code by `SCEF_WRITE_OPENAPI=1 cargo test openapi`. Do not edit.
openapi: 3.1.0
info:
  title: SCEF sandbox
  description: |
    A partner's own engine, simulated network and clock, on the T8 listener. The token says whose
    sandbox it is. The guide is `docs/sandbox.md`.

    The three APIs of 3GPP TS 29.122 are served under `/sandbox/3gpp-nidd/v1`,
    `/sandbox/3gpp-pfd-management/v1` and `/sandbox/3gpp-cp-parameter-provisioning/v1`, as 3GPP's
    OpenAPI files describe them, and their WebSockets and `notifications.yaml` under
    `/sandbox/notifications/v1`. Their answers have a `Scef-Explanation` header, which is the path of
    an entry of the timeline.

    Answers may gain members, and their enumerations values. Every answer has a `Scef-Request-Id`
    header. With `sandbox.max_sandboxes = 0`, nothing under `/sandbox` exists.
  license:
    name: Apache-2.0
    identifier: Apache-2.0
  version: '1'
servers:
- url: http://127.0.0.1:8080
  description: The default `t8.listen`.
paths:
  /oauth2/token:
    post:
      tags: []
      summary: Get a token for the live APIs and the sandbox (RFC 6749 section 4.4)
      description: Give the partner's id and secret either as Basic credentials or in the form.
      operationId: logIn
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema:
              $ref: '#/components/schemas/TokenRequest'
        required: true
      responses:
        '200':
          description: The token.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Grant'
        '400':
          description: '`invalid_request`, `invalid_scope` or `unsupported_grant_type`.'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/OAuthError'
        '401':
          description: '`invalid_client`.'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/OAuthError'
        '429':
          description: Too many logins have failed.
          headers:
            Retry-After:
              schema:
                type: string
              description: In seconds.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/OAuthError'
        '503':
          description: Too many logins are waiting.
          headers:
            Retry-After:
              schema:
                type: string
              description: In seconds.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/OAuthError'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - client: []
      - {}
  /sandbox/v1:
    get:
      summary: Show the time and the rules
      operationId: getSandbox
      responses:
        '200':
          description: The sandbox.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Sandbox'
        default:
          $ref: '#/components/responses/Problem'
    delete:
      summary: Forget everything, and stop any scenario
      operationId: resetSandbox
      responses:
        '204':
          description: Done.
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/rules:
    put:
      summary: Try a draft SLA, tables or a candidate policy; `{}` goes back to production's rules
      operationId: chooseRules
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Rules'
        required: true
      responses:
        '200':
          description: The sandbox.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Sandbox'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/clock:
    post:
      summary: Move the clock on, by at most ten years
      description: Whatever falls due on the way happens at its own time.
      operationId: advanceClock
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Advance'
        required: true
      responses:
        '200':
          description: The new time.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Clock'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/devices:
    get:
      summary: List the devices of the first 1024 NIDD configurations, by name
      operationId: listDevices
      responses:
        '200':
          description: Each as the SCEF and the network see it.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/SandboxDevice'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/devices/{name}:
    post:
      summary: Have a simulated device, or the HSS, do something
      operationId: orderDevice
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/DeviceName'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Order'
        required: true
      responses:
        '200':
          description: The device afterwards.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/NetworkSide'
        '400':
          $ref: '#/components/responses/Invalid'
        '403':
          description: '`SANDBOX_FULL`.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '409':
          description: '`NOT_ATTACHED` or `REFUSED_BY_SCEF`.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/live-usage:
    get:
      summary: List the devices of the first 64 NIDD configurations in production, by name
      operationId: listLiveDevices
      responses:
        '200':
          description: The devices.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Device'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/timeline:
    get:
      summary: List what has happened, oldest first
      description: The last 1000 entries or 2 MiB are kept.
      operationId: getTimeline
      parameters:
      - name: after
        in: query
        description: Only entries with a higher `number`.
        required: false
        schema:
          type: integer
          default: 0
          minimum: 0
      responses:
        '200':
          description: The entries.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Entry'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/timeline/{id}:
    get:
      summary: Show why one request got its answer
      operationId: explainRequest
      parameters:
      - name: id
        in: path
        description: A `Scef-Request-Id` or an error's whole `instance`.
        required: true
        schema:
          type: string
      responses:
        '200':
          description: Its entry.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Entry'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/inbox:
    get:
      summary: List the timeline's notifications, oldest first
      operationId: getInbox
      parameters:
      - name: after
        in: query
        description: Only entries with a higher `number`.
        required: false
        schema:
          type: integer
          default: 0
          minimum: 0
      responses:
        '200':
          description: The entries, each with `body` and `callback`.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Entry'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
  /sandbox/v1/scenarios:
    get:
      summary: List the last 8 runs, oldest first
      operationId: listScenarios
      responses:
        '200':
          description: The runs.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Run'
        default:
          $ref: '#/components/responses/Problem'
    post:
      summary: Start a scenario
      description: A host plays one at a time, and answers 503 to any partner meanwhile.
      operationId: playScenario
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Play'
        required: true
      responses:
        '202':
          description: The run's id in the list.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/StartedRun'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
components:
  schemas:
    Accepted:
      type: string
      description: The word that stands for accepted PFDs.
      enum:
      - accept
    Advance:
      type: object
      description: A request to move a sandbox's clock.
      required:
      - advance
      properties:
        advance:
          $ref: '#/components/schemas/Duration'
          description: How far to move it.
      additionalProperties: false
    Allowance:
      type: object
      description: A limit of APN rate control.
      required:
      - messages
      - per
      properties:
        messages:
          type: integer
          minimum: 0
        per:
          $ref: '#/components/schemas/Period'
    Answer:
      oneOf:
      - type: string
        enum:
        - allow
      - type: string
        enum:
        - never
      - type: string
        enum:
        - refuse
      - type: object
        description: With the reason.
        required:
        - deny
        properties:
          deny:
            type: string
            description: With the reason.
      - type: object
        description: With the cause.
        required:
        - fault
        properties:
          fault:
            type: string
            description: With the cause.
      - type: object
        required:
        - until
        properties:
          until:
            $ref: '#/components/schemas/Time'
      - type: object
        required:
        - meters
        properties:
          meters:
            $ref: '#/components/schemas/Tariff'
      - type: object
        required:
        - terms
        properties:
          terms:
            $ref: '#/components/schemas/Terms'
      - type: object
        required:
        - wait
        properties:
          wait:
            $ref: '#/components/schemas/Duration'
      - type: object
        required:
        - trigger
        properties:
          trigger:
            $ref: '#/components/schemas/Duration'
      - type: object
        required:
        - delay-too-short
        properties:
          delay-too-short:
            $ref: '#/components/schemas/Duration'
      - type: object
        required:
        - keep
        properties:
          keep:
            type: array
            items:
              $ref: '#/components/schemas/CpSet'
      - type: object
        description: With the application's name at the PFDF. Only operators see it.
        required:
        - accept
        properties:
          accept:
            type: string
            description: With the application's name at the PFDF. Only operators see it.
      - type: object
        description: Only operators see it.
        required:
        - rank
        properties:
          rank:
            type: integer
            description: Only operators see it.
            minimum: 0
      description: |-
        The chain's answer. It is a word, or an object with one member.

        See [test cases](../policies.md#test-cases).
      maxProperties: 1
    AnyObject:
      type: object
      additionalProperties: true
    Base64:
      type: string
      description: Bytes in base64.
      contentEncoding: base64
    Battery:
      type: object
      description: How a device is powered.
      required:
      - present
      - replaceable
      - rechargeable
      properties:
        present:
          type: boolean
        replaceable:
          type: boolean
        rechargeable:
          type: boolean
    Breach:
      type: object
      description: A packet that was refused.
      required:
      - at
      - after
      - device
      - direction
      - cause
      - detail
      properties:
        at:
          $ref: '#/components/schemas/Time'
          description: When it was refused, in virtual time.
        after:
          $ref: '#/components/schemas/Duration'
          description: How long after the start that was.
        device:
          type: string
          description: The device's name.
        direction:
          $ref: '#/components/schemas/Direction'
          description: Which way the packet was going.
        cause:
          type: string
          description: The refusal's cause, for programs.
        detail:
          type: string
          description: The refusal's detail, for people.
    BufferedPacket:
      type: object
      description: A downlink that is waiting for its device.
      required:
      - id
      - size
      - priority
      - submitted_at
      - held_until
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: The id of the downlink data delivery.
        size:
          type: integer
          description: In bytes.
          minimum: 0
        priority:
          type:
          - integer
          - 'null'
          description: As the partner gave it. Higher goes first.
        submitted_at:
          $ref: '#/components/schemas/Time'
          description: When the SCEF accepted it.
        held_until:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: When it expires, once it is being held for a device that cannot take it.
          - type: 'null'
    Candidate:
      type: object
      description: A revision of a policy that is being rolled out.
      required:
      - policy
      - revision
      properties:
        policy:
          $ref: '#/components/schemas/Name'
          description: The policy's name.
        revision:
          type: integer
          description: The revision's number.
          minimum: 0
    Clock:
      type: object
      description: A sandbox's clock.
      required:
      - now
      properties:
        now:
          $ref: '#/components/schemas/Time'
          description: The time that it shows.
    Counts:
      type: object
      description: Offered packets are accepted or refused. Accepted ones are delivered, expired or pending.
      required:
      - offered
      - accepted
      - delivered
      - pending
      - refused
      - expired
      properties:
        offered:
          type: integer
          description: Packets that the scenario tried to send.
          minimum: 0
        accepted:
          type: integer
          description: Packets that the SCEF took.
          minimum: 0
        delivered:
          type: integer
          description: Packets that arrived.
          minimum: 0
        pending:
          type: integer
          description: Packets that were still buffered at the end.
          minimum: 0
        refused:
          type: object
          description: Packets that the SCEF did not take, by cause.
          additionalProperties:
            type: integer
            minimum: 0
          propertyNames:
            type: string
        expired:
          type: object
          description: Packets that were buffered and never arrived, by delivery status.
          additionalProperties:
            type: integer
            minimum: 0
          propertyNames:
            type: string
    CpSet:
      type: object
      description: A set of communication pattern parameters.
      required:
      - id
      - valid_until
      - periodic
      - duration_seconds
      - period_seconds
      - schedule
      - stationary
      - battery
      - traffic
      properties:
        id:
          type: string
        valid_until:
          oneOf:
          - $ref: '#/components/schemas/Time'
          - type: 'null'
        periodic:
          type:
          - boolean
          - 'null'
        duration_seconds:
          type:
          - integer
          - 'null'
          minimum: 0
        period_seconds:
          type:
          - integer
          - 'null'
          minimum: 0
        schedule:
          oneOf:
          - $ref: '#/components/schemas/Schedule'
          - type: 'null'
        stationary:
          type:
          - boolean
          - 'null'
        battery:
          oneOf:
          - $ref: '#/components/schemas/Battery'
          - type: 'null'
        traffic:
          oneOf:
          - $ref: '#/components/schemas/TrafficProfile'
          - type: 'null'
    Delay:
      type: object
      description: The delays of delivered downlinks, in seconds.
      required:
      - median
      - p95
      - max
      properties:
        median:
          type: integer
          description: The 50th percentile.
          minimum: 0
        p95:
          type: integer
          description: The 95th percentile.
          minimum: 0
        max:
          type: integer
          description: The longest.
          minimum: 0
    Device:
      type: object
      description: A device with a NIDD configuration as the SCEF sees it.
      required:
      - device
      - configuration
      - state
      - expires_at
      - buffer
      - meters
      properties:
        device:
          $ref: '#/components/schemas/DeviceName'
          description: The name that the configuration gives it.
        configuration:
          $ref: '#/components/schemas/Id'
          description: The id of the NIDD configuration.
        state:
          $ref: '#/components/schemas/DeviceState'
          description: Whether a downlink could be sent to it now.
        expires_at:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: When the configuration ends, if it does.
          - type: 'null'
        buffer:
          type: array
          items:
            $ref: '#/components/schemas/BufferedPacket'
          description: The configuration's downlinks that have not been delivered yet.
        meters:
          type: array
          items:
            $ref: '#/components/schemas/Reading'
          description: The meters that a packet would count against now.
    DeviceName:
      type: string
      description: An external identifier or an MSISDN.
      examples:
      - m1@acme.example
    DeviceState:
      type: string
      description: The state of a device's PDN connection, as far as the SCEF knows it.
      enum:
      - no_connection
      - asleep
      - connected
    Direction:
      type: string
      description: Which way a packet goes.
      enum:
      - downlink
      - uplink
    Duration:
      type: string
      description: A length of time.
      examples:
      - 250ms
      - 90s
      - 1h 30m
      - 30d
    Entry:
      type: object
      description: One thing that has happened in a sandbox.
      required:
      - number
      - at
      - kind
      - summary
      - decisions
      - meters
      properties:
        number:
          type: integer
          description: Entries are numbered from 1, in the order in which they began.
          minimum: 0
        at:
          $ref: '#/components/schemas/Time'
          description: When it began, on the sandbox's clock.
        kind:
          $ref: '#/components/schemas/EntryKind'
          description: What sort of thing it was.
        summary:
          type: string
          description: One line about it, for people.
        decisions:
          type: array
          items:
            $ref: '#/components/schemas/Explanation'
          description: The questions that it put to the policies, with their answers.
        meters:
          type: array
          items:
            $ref: '#/components/schemas/Reading'
          description: The meters that those answers named, as they stood afterwards.
        id:
          $ref: '#/components/schemas/Id'
          description: The `Scef-Request-Id` of a request or an order.
        status:
          type: integer
          description: The HTTP status of a request, or of an order that failed.
          minimum: 0
        cause:
          type:
          - string
          - 'null'
          description: The cause of a failure. It is null if the error had none, and absent after a success.
        detail:
          type:
          - string
          - 'null'
          description: The detail of a failure. It is null if the error had none, and absent after a success.
        body:
          $ref: '#/components/schemas/AnyObject'
          description: A notification of TS 29.122. Every entry of that kind has it.
        callback:
          type: string
          description: How sending the notification went, for people. Every entry of that kind has it.
    EntryKind:
      type: string
      description: What an entry of the timeline is about.
      enum:
      - request
      - order
      - clock
      - notification
    Expectation:
      type: object
      description: One key of a scenario's `[expect]` table.
      required:
      - name
      - expected
      - actual
      - passed
      properties:
        name:
          $ref: '#/components/schemas/ExpectationName'
          description: The key.
        expected:
          type: integer
          description: The bound, in packets, or in seconds for `max_delay`.
          minimum: 0
        actual:
          type: integer
          description: What the run came to, in the same unit.
          minimum: 0
        passed:
          type: boolean
          description: Whether `actual` is within the bound.
    ExpectationName:
      type: string
      description: A key of a scenario's `[expect]` table.
      enum:
      - max_refused
      - min_refused
      - max_expired
      - min_delivered
      - max_delay
    Explanation:
      type: object
      description: A decision of the policies, without their settings, logs and faults.
      required:
      - question
      - device
      - policies
      - answer
      - reason
      properties:
        question:
          $ref: '#/components/schemas/QuestionName'
          description: The question that was asked.
        device:
          type:
          - string
          - 'null'
          description: The device or group that it was about.
        policies:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The policies that were asked. A refusal is the last one's.
        answer:
          $ref: '#/components/schemas/VisibleAnswer'
          description: What they answered together.
        reason:
          type:
          - string
          - 'null'
          description: Why the request was refused, by this answer or by one of its meters.
    Grant:
      type: object
      description: An access token response (RFC 6749 section 5.1).
      required:
      - access_token
      - token_type
      - expires_in
      properties:
        access_token:
          type: string
        token_type:
          $ref: '#/components/schemas/TokenType'
        expires_in:
          type: integer
          description: In seconds.
          minimum: 0
        scope:
          type: string
          description: As it was asked for. It narrows nothing.
    GrantType:
      type: string
      enum:
      - client_credentials
    Id:
      type: string
      description: An id that the SCEF has made.
      pattern: ^[0-9a-f]{32}$
    Limit:
      allOf:
      - $ref: '#/components/schemas/Meter'
        description: The limit, as a policy has declared it.
      - type: object
        required:
        - needed
        - tier
        - passed_on
        properties:
          needed:
            type: integer
            description: The smallest limit that would have refused nothing, and passed nothing on to a later tier.
            minimum: 0
          tier:
            type: integer
            description: The meter's place in its limit, from 1. A later tier gets only what the earlier ones pass on.
            minimum: 0
          passed_on:
            type: integer
            description: The number of packets that it had no room for, and passed on to the next tier.
            minimum: 0
      description: A meter, and what the scenario would need of it.
    Meter:
      type: object
      description: A limit. It has a sliding `window`, or a calendar `period` with its time zone and billing day.
      required:
      - key
      - scope
      - unit
      - limit
      - kind
      properties:
        key:
          type: string
        name:
          type: string
        scope:
          $ref: '#/components/schemas/MeterScope'
        pool:
          type: string
        unit:
          $ref: '#/components/schemas/MeterUnit'
        limit:
          type: integer
          format: uint64
          description: 18446744073709551615 for a tier that refuses nothing.
          minimum: 0
        window:
          $ref: '#/components/schemas/Duration'
        period:
          $ref: '#/components/schemas/MeterPeriod'
        time_zone:
          type: string
        billing_day:
          type: integer
          minimum: 0
        kind:
          $ref: '#/components/schemas/MeterKind'
        warn_at:
          type: array
          items:
            type: integer
            minimum: 0
          description: The percentages at which the partner is alerted.
        tag:
          type: string
          description: Goes on the accounting record of a packet that is charged to this meter.
        then:
          $ref: '#/components/schemas/Meter'
          description: The next tier, which takes the packets that this one has no room for.
    MeterDirection:
      type: string
      description: The directions that a meter counts.
      enum:
      - downlink
      - uplink
      - both
    MeterKind:
      type: string
      description: How a partner is told that a meter is full.
      enum:
      - rate
      - quota
    MeterPeriod:
      type: string
      description: The length of a calendar period.
      enum:
      - day
      - week
      - month
    MeterScope:
      type: string
      description: Who shares a meter.
      enum:
      - device
      - partner
      - pool
    MeterUnit:
      type: string
      description: What a meter counts.
      enum:
      - bytes
      - messages
    Name:
      type: string
      description: The name of a partner, a policy or a token.
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
    NetworkSide:
      allOf:
      - $ref: '#/components/schemas/SimulatedDevice'
        description: What any simulated network shows.
      - type: object
        required:
        - roaming
        properties:
          roaming:
            type: boolean
            description: Whether it is in a visited network.
      description: A device as the simulated network sees it.
    OAuthError:
      type: object
      description: An error response (RFC 6749 section 5.2).
      required:
      - error
      - error_description
      properties:
        error:
          $ref: '#/components/schemas/OAuthErrorCode'
        error_description:
          type: string
    OAuthErrorCode:
      type: string
      enum:
      - invalid_request
      - invalid_scope
      - unsupported_grant_type
      - invalid_client
      - temporarily_unavailable
    Order:
      oneOf:
      - type: object
        description: Establish a PDN connection.
        required:
        - action
        properties:
          node:
            type:
            - string
            - 'null'
            description: The MME to use, if not the home network's.
          rds:
            type: boolean
            description: Whether to ask for the Reliable Data Service.
            default: true
          plmn_rate:
            type:
            - integer
            - 'null'
            description: The serving network's limit, in downlinks for six minutes.
            minimum: 0
          plmn:
            oneOf:
            - $ref: '#/components/schemas/Plmn'
              description: The network to go to first, as with `roam`.
            - type: 'null'
          rat:
            type:
            - string
            - 'null'
            description: The radio type to change to first, as with `radio`.
          action:
            type: string
            enum:
            - attach
      - type: object
        description: Release the PDN connection.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - detach
      - type: object
        description: Move to another MME.
        required:
        - node
        - action
        properties:
          node:
            type: string
            description: The MME's name.
          action:
            type: string
            enum:
            - move
      - type: object
        description: Go to another network.
        required:
        - action
        properties:
          plmn:
            oneOf:
            - $ref: '#/components/schemas/Plmn'
              description: |-
                The device stays in this network until told otherwise, and stays detached or asleep if
                it is. Without it, an attached device wakes and moves to 00102 until it attaches again.
            - type: 'null'
          action:
            type: string
            enum:
            - roam
      - type: object
        description: Change to another radio type.
        required:
        - rat
        - action
        properties:
          rat:
            type: string
            description: Such as `nb-iot`, `lte-m`, `eutran`, `utran` or `geran`.
          action:
            type: string
            enum:
            - radio
      - type: object
        description: Save power.
        required:
        - action
        properties:
          for:
            oneOf:
            - $ref: '#/components/schemas/Duration'
              description: The device wakes by itself after this long.
            - type: 'null'
          action:
            type: string
            enum:
            - sleep
      - type: object
        description: Wake, and have the serving node tell the SCEF if it has asked.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - wake
      - type: object
        description: Leave coverage, so that paging fails.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - vanish
      - type: object
        description: Send an uplink, waking if need be.
        required:
        - data
        - action
        properties:
          data:
            type: string
            description: Text, unless `base64` is true. At most 65535 bytes.
          base64:
            type: boolean
            description: Whether `data` is in base64.
            default: false
          exception:
            type: boolean
            description: Whether to send it as MO exception data.
            default: false
          reliable:
            type: boolean
            description: Whether to ask for an RDS acknowledgement.
            default: false
          ports:
            oneOf:
            - $ref: '#/components/schemas/Ports'
              description: The RDS ports to send it between.
            - type: 'null'
          action:
            type: string
            enum:
            - send
      - type: object
        description: Send the last uplink again, as if its acknowledgement had been lost.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - repeat
      - type: object
        description: Reserve a pair of RDS ports.
        required:
        - ports
        - application
        - action
        properties:
          ports:
            $ref: '#/components/schemas/Ports'
            description: The ports to reserve.
          application:
            type: string
            description: The application that they are for.
          action:
            type: string
            enum:
            - reserve
      - type: object
        description: Have the HSS add the device to a group.
        required:
        - group
        - action
        properties:
          group:
            type: string
            description: The external group identifier.
          action:
            type: string
            enum:
            - join
      - type: object
        description: Have the HSS refuse CP sets beyond a number.
        required:
        - most
        - action
        properties:
          most:
            type: integer
            description: The number of sets that the HSS has room for.
            maximum: 255
            minimum: 0
          action:
            type: string
            enum:
            - limit-patterns
      - type: object
        description: Have the HSS drop the device's CP sets, and tell the SCEF.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - cancel-patterns
      - type: object
        description: Have the HSS revoke the device's authorization for NIDD.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - revoke
      - type: object
        description: Have the HSS authorize the device for NIDD.
        required:
        - action
        properties:
          for:
            oneOf:
            - $ref: '#/components/schemas/Duration'
              description: How long the authorization lasts. By default it never ends.
            - type: 'null'
          action:
            type: string
            enum:
            - authorize
      - type: object
        description: Have the HSS grant NIDD for only so long at a time.
        required:
        - length
        - action
        properties:
          length:
            $ref: '#/components/schemas/Duration'
            description: The longest grant.
          action:
            type: string
            enum:
            - limit-grants
      - type: object
        description: Have the network forget the device, without telling the SCEF.
        required:
        - action
        properties:
          action:
            type: string
            enum:
            - forget
      description: |-
        Something for a simulated device, or the HSS, to do.

        See [the simulated network](../operator.md#the-simulated-network). A sandbox leaves out
        what would make a request wait for its clock.
      unevaluatedProperties: false
    Period:
      type: string
      description: The time units of APN rate control.
      enum:
      - minute
      - hour
      - day
      - week
    Play:
      type: object
      description: A request to play a scenario.
      required:
      - scenario
      properties:
        scenario:
          type: string
          description: The text of a [scenario file](../sandbox.md#scenarios).
          contentMediaType: application/toml
        sla:
          oneOf:
          - $ref: '#/components/schemas/Sla'
            description: A draft SLA for this run alone.
          - type: 'null'
        tables:
          type: object
          description: Tables for this run alone, in place of any of the scenario's with the same names.
          additionalProperties:
            $ref: '#/components/schemas/TableRows'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        seed:
          type:
          - integer
          - 'null'
          description: A seed in place of the scenario's.
          minimum: 0
      additionalProperties: false
    Plmn:
      type: string
      description: A network's MCC and MNC, or `home`.
      pattern: ^([0-9]{5,6}|home)$
    Point:
      type: object
      description: The packets of one interval of a scenario, in both directions.
      required:
      - after_seconds
      - accepted
      - refused
      - expired
      properties:
        after_seconds:
          type: integer
          description: When the interval begins, from the start of the scenario.
          minimum: 0
        accepted:
          type: integer
          description: Packets that were accepted in it.
          minimum: 0
        refused:
          type: integer
          description: Packets that were refused in it.
          minimum: 0
        expired:
          type: integer
          description: Packets that expired in it.
          minimum: 0
    Ports:
      type: string
      description: The device's RDS port and then the SCEF's.
      pattern: ^(1[0-5]|[0-9])-(1[0-5]|[0-9])$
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
    QuestionName:
      type: string
      description: A question to the policies.
      enum:
      - authorize
      - nidd-duration
      - meters
      - connection
      - delivery
      - pfd
      - cp-filter
    RadioState:
      type: string
      description: The state of a simulated device.
      enum:
      - detached
      - awake
      - asleep
      - unreachable
    Reading:
      allOf:
      - $ref: '#/components/schemas/Meter'
        description: The limit, as a policy has declared it.
      - type: object
        required:
        - direction
        - used
        - top_ups
        - frees_at
        - clear_at
        properties:
          direction:
            $ref: '#/components/schemas/MeterDirection'
            description: The packets that count against it.
          used:
            type: integer
            description: The amount within the window, in the meter's unit.
            minimum: 0
          top_ups:
            type: integer
            description: What the operator has added to the limit.
            minimum: 0
          frees_at:
            oneOf:
            - $ref: '#/components/schemas/Time'
              description: When the first of `used` frees.
            - type: 'null'
          clear_at:
            oneOf:
            - $ref: '#/components/schemas/Time'
              description: When all of `used` has freed.
            - type: 'null'
      description: A meter, and how much of it has been used.
    Report:
      type: object
      description: What came of a scenario.
      required:
      - name
      - seed
      - devices
      - duration
      - passed
      - downlink
      - uplink
      - delay
      - first_breach
      - limits
      - expectations
      - series
      properties:
        name:
          type: string
          description: The scenario's name.
        seed:
          type: integer
          description: The seed that it was played with.
          minimum: 0
        devices:
          type: integer
          description: The number of devices in all of its fleets.
          minimum: 0
        duration:
          $ref: '#/components/schemas/Duration'
          description: The virtual time that it covers.
        passed:
          type: boolean
          description: Whether every expectation held.
        downlink:
          $ref: '#/components/schemas/Counts'
          description: What became of the packets to devices.
        uplink:
          $ref: '#/components/schemas/Counts'
          description: What became of the packets from devices.
        delay:
          $ref: '#/components/schemas/Delay'
          description: How long the delivered downlinks waited.
        first_breach:
          oneOf:
          - $ref: '#/components/schemas/Breach'
            description: The first refusal.
          - type: 'null'
        limits:
          type: array
          items:
            $ref: '#/components/schemas/Limit'
          description: The limits that the policies declared.
        expectations:
          type: array
          items:
            $ref: '#/components/schemas/Expectation'
          description: The scenario's expectations, and how each fared.
        series:
          type: array
          items:
            $ref: '#/components/schemas/Point'
          description: The scenario in 60 equal intervals.
    Rules:
      type: object
      description: What to try in place of production's rules.
      properties:
        sla:
          $ref: '#/components/schemas/Sla'
          description: A draft SLA, which may not have the operator's hidden keys.
        candidate:
          type: boolean
          description: Whether to try the candidate that the operator has opened to this partner.
          default: false
        tables:
          type: object
          description: Rows for the policies to look up, by table. The operator's own tables are empty in a sandbox.
          additionalProperties:
            $ref: '#/components/schemas/TableRows'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
      additionalProperties: false
    Run:
      type: object
      description: One run of a scenario. It has ended once it has an `error` or a `report`.
      required:
      - id
      - name
      - progress
      - error
      - report
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: The id that it was given when it started.
        name:
          type: string
          description: The scenario's name.
        progress:
          type: number
          format: double
          description: How far it has got.
          maximum: 1
          minimum: 0
        error:
          type:
          - string
          - 'null'
          description: Why it could not be played to its end.
        report:
          oneOf:
          - $ref: '#/components/schemas/Report'
            description: What came of it.
          - type: 'null'
    Sandbox:
      type: object
      description: A sandbox's time, and the rules that it runs under.
      required:
      - partner
      - now
      - sla
      - draft
      - candidate
      - trying_candidate
      properties:
        partner:
          $ref: '#/components/schemas/Name'
          description: The partner whose sandbox it is.
        now:
          $ref: '#/components/schemas/Time'
          description: The time on the sandbox's clock.
        sla:
          $ref: '#/components/schemas/Sla'
          description: Production's SLA, without the operator's hidden keys.
        draft:
          oneOf:
          - $ref: '#/components/schemas/Sla'
            description: The SLA that the partner is trying in its place.
          - type: 'null'
        candidate:
          oneOf:
          - $ref: '#/components/schemas/Candidate'
            description: The candidate that the operator has opened to this partner.
          - type: 'null'
        trying_candidate:
          type: boolean
          description: Whether that candidate is in force in the sandbox.
        tables:
          type: object
          description: The tables that the partner has supplied.
          additionalProperties:
            $ref: '#/components/schemas/TableRows'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
    SandboxDevice:
      allOf:
      - $ref: '#/components/schemas/Device'
        description: What the SCEF knows.
      - type: object
        required:
        - network
        properties:
          network:
            oneOf:
            - $ref: '#/components/schemas/NetworkSide'
              description: What the simulated network knows, if it has heard of the device.
            - type: 'null'
      description: A device in a sandbox, as the SCEF and the network see it.
    Schedule:
      type: object
      description: In UTC. Bit 0 of `days` is Monday, and the times are seconds after midnight.
      required:
      - days
      - start
      - end
      properties:
        days:
          type: integer
          minimum: 0
        start:
          type: integer
          minimum: 0
        end:
          type: integer
          minimum: 0
    SimulatedDevice:
      type: object
      description: What the simulated network knows of a device, without its IMSI.
      required:
      - device
      - state
      - node
      - plmn
      - rat
      - authorized
      - rds
      - triggers
      - cp_sets_at_hss
      - cp_sets_at_node
      - received
      properties:
        device:
          $ref: '#/components/schemas/DeviceName'
          description: The name that it was asked for by.
        state:
          $ref: '#/components/schemas/RadioState'
          description: Whether it is attached, and can be paged.
        node:
          type:
          - string
          - 'null'
          description: The MME or SGSN that it is attached through.
        plmn:
          type: string
          description: The MCC and MNC of the network that it is in. Its home is 00101.
        rat:
          type: string
          description: Its radio type, such as `nb-iot`.
        authorized:
          type: boolean
          description: Whether the HSS would authorize it for NIDD.
        rds:
          type: boolean
          description: Whether its connection uses the Reliable Data Service.
        triggers:
          type: integer
          description: The number of device triggers that the SMS-SC has taken for it.
          minimum: 0
        cp_sets_at_hss:
          type: integer
          description: The number of its CP sets at the HSS.
          minimum: 0
        cp_sets_at_node:
          type: integer
          description: The number of its CP sets at its serving node.
          minimum: 0
        received:
          type: array
          items:
            $ref: '#/components/schemas/Base64'
          description: Its latest downlinks, oldest first.
    Sla:
      type: object
      description: Up to 256 KiB that only policies interpret. See [SLAs](../sla.md).
      additionalProperties: true
    StartedRun:
      type: object
      description: A run that has just been started.
      required:
      - id
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: Its id in the list of runs.
    TableRows:
      oneOf:
      - type: object
        additionalProperties: {}
        propertyNames:
          type: string
      - type: array
        items:
          type: string
      description: 'A table''s rows: each key with its value, or keys whose values are all `true`.'
    Tariff:
      oneOf:
      - type: array
        items:
          $ref: '#/components/schemas/Meter'
      - type: object
        required:
        - limits
        - tags
        properties:
          limits:
            type: array
            items:
              $ref: '#/components/schemas/Meter'
          tags:
            type: array
            items:
              type: string
      description: A packet's limits. If it has tags, the list of limits is a member of an object.
    Terms:
      type: object
      description: What a device is told when it connects.
      required:
      - max_packet_size
      - reliable_data_service
      properties:
        max_packet_size:
          type: integer
          minimum: 0
        reliable_data_service:
          type: boolean
        uplink_rate:
          $ref: '#/components/schemas/Allowance'
        downlink_rate:
          $ref: '#/components/schemas/Allowance'
        exception_rate:
          $ref: '#/components/schemas/Allowance'
    Time:
      type: string
      format: date-time
      description: An instant, as in RFC 3339.
    TokenRequest:
      type: object
      description: An access token request (RFC 6749 section 4.4.2).
      required:
      - grant_type
      properties:
        grant_type:
          $ref: '#/components/schemas/GrantType'
        client_id:
          type: string
        client_secret:
          type: string
        scope:
          type: string
    TokenType:
      type: string
      enum:
      - Bearer
    TrafficProfile:
      type: string
      description: The packets of one exchange with a device.
      enum:
      - single_uplink
      - single_downlink
      - uplink_first
      - downlink_first
      - multiple
    VisibleAnswer:
      oneOf:
      - $ref: '#/components/schemas/Accepted'
        description: PFDs were accepted. The application's name at the PFDF is left out.
      - $ref: '#/components/schemas/Answer'
        description: Any other answer, as the decision log has it.
      description: The chain's answer, as far as a partner may know it.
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
      description: |
        - 401 `AUTHENTICATION_FAILED`: the token is missing, wrong or out of date.
        - 408, 413 or 415: the body is too slow, over 512 KiB, compressed, or not `application/json`.
        - 503 `NF_CONGESTION`, with `Retry-After`, or `SYSTEM_FAILURE`.
      headers:
        Retry-After:
          $ref: '#/components/headers/RetryAfter'
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
  parameters:
    after:
      name: after
      in: query
      description: Only entries with a higher `number`.
      required: false
      schema:
        type: integer
        default: 0
        minimum: 0
    request:
      name: id
      in: path
      description: A `Scef-Request-Id` or an error's whole `instance`.
      required: true
      schema:
        type: string
  headers:
    RetryAfter:
      schema:
        type: string
      description: In seconds.
  securitySchemes:
    client:
      type: http
      scheme: basic
      description: The partner's id and secret.
    partner:
      type: oauth2
      flows:
        clientCredentials:
          tokenUrl: http://127.0.0.1:8080/oauth2/token
          scopes: {}
      description: A partner's token, which is good for its own sandbox alone. There are no roles.
security:
- partner: []

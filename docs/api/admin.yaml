# Generated from the code by `SCEF_WRITE_OPENAPI=1 cargo test openapi`. Do not edit.
openapi: 3.1.0
info:
  title: SCEF admin API
  description: |
    The operator's API, on the admin listener. Each operation's `security` names the least role that
    may call it: `viewer`, then `policy-author`, then `admin`. Backups, notifications' bodies, refusals for
    want of a role, and all requests but reads go into the audit log, with any `?reason=`.

    A list is an array. A page of one has a `Link` header with `rel="next"` while there may be more.
    Devices, balances, notifications, usage, decisions and the audit log always come in pages. The other lists come
    whole unless `limit` or `after` is given, and then a page also ends at about 1 MiB. A change takes no
    query parameter but `author` and `reason`.

    Answers may gain members, and their enumerations may gain values. Every answer has a `Scef-Request-Id`
    header. The listener also serves the console's files under `/console`, which need no token.
    The guide is `docs/operator.md`.
  version: '1'
servers:
- url: http://127.0.0.1:8081
  description: The default `admin.listen`.
paths:
  /admin/v1/partners:
    get:
      summary: List all partners, by id
      operationId: listPartners
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The partners.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Partner'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/partners/{id}:
    get:
      summary: Show a partner; its ETag is a hash of its SLA
      operationId: getPartner
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The partner.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Partner'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
    put:
      summary: Add or change a partner
      operationId: putPartner
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/PartnerChange'
        required: true
      responses:
        '200':
          description: The changed partner.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Partner'
        '201':
          description: The new partner.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Partner'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
    delete:
      summary: Remove a partner and all that it has made, at the HSS and the PFDF too
      operationId: deletePartner
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/partners/{id}/devices:
    get:
      summary: Show a page of a partner's devices, or search for one
      operationId: listPartnerDevices
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: name
        in: query
        description: Only the device with this name.
        required: false
        schema:
          $ref: '#/components/schemas/DeviceName'
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: One for each NIDD configuration.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/PartnerDevice'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/partners/{id}/balances:
    get:
      summary: List a page of the balances of a partner, its pools and its devices
      operationId: listPartnerBalances
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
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
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/partners/{id}/credits:
    post:
      summary: Top up a limit of a device, of the partner or of one of its pools
      operationId: topUp
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: reason
        in: query
        description: The reason, for the audit log.
        required: false
        schema:
          type: string
      - name: Idempotency-Key
        in: header
        description: Makes the request count once.
        required: false
        schema:
          type:
          - string
          - 'null'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/TopUp'
        required: true
      responses:
        '200':
          description: The balance afterwards.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Balance'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          description: '`CONFLICT`: the store has format 1, or several subscribers have the name.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: '`IDEMPOTENCY_KEY_REUSED`: the id came earlier with another request.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/partners/{id}/resets:
    post:
      summary: Reset the usage of a limit of a device, of the partner or of one of its pools
      operationId: resetUsage
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: reason
        in: query
        description: The reason, for the audit log.
        required: false
        schema:
          type: string
      - name: Idempotency-Key
        in: header
        description: Makes the request count once.
        required: false
        schema:
          type:
          - string
          - 'null'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Reset'
        required: true
      responses:
        '200':
          description: The balance afterwards.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Balance'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          description: '`CONFLICT`: the store has format 1, or several subscribers have the name.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: '`IDEMPOTENCY_KEY_REUSED`: the id came earlier with another request.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/partners/{id}/notifications:
    get:
      summary: List a page of a partner's waiting and abandoned notifications
      operationId: listNotifications
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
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
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/partners/{id}/notifications/{notification}:
    get:
      summary: Fetch a notification with its body, which is audited
      operationId: getNotification
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notification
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
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
    delete:
      summary: Delete an abandoned notification, or the first of a queue
      operationId: deleteNotification
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notification
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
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
      security:
      - token:
        - admin
  /admin/v1/partners/{id}/notifications/{notification}/skip:
    post:
      summary: Abandon the first of a queue, so that the next goes at once
      operationId: skipNotification
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notification
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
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
      security:
      - token:
        - admin
  /admin/v1/partners/{id}/notifications/{notification}/resend:
    post:
      summary: Send an abandoned notification once more, or end the pause of one that waits
      operationId: resendNotification
      parameters:
      - name: id
        in: path
        description: The partner's `scsAsId`.
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: notification
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/NotificationId'
      responses:
        '202':
          description: It waits in its queue, and the first of that queue is being tried.
        '204':
          description: It was acknowledged, and is no longer kept.
        '400':
          $ref: '#/components/responses/Invalid'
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
      security:
      - token:
        - admin
  /admin/v1/modules:
    get:
      summary: List all stored modules
      operationId: listModules
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The modules.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/StoredModule'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
    post:
      summary: Compile and store a Wasm component
      operationId: uploadModule
      parameters:
      - name: Scef-Signature
        in: header
        required: false
        schema:
          $ref: '#/components/schemas/Signature'
      requestBody:
        description: Up to `policy.max_module_bytes`.
        content:
          application/wasm: {}
        required: true
      responses:
        '201':
          description: The module. It may have been there already.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Module'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/modules/pull:
    post:
      summary: Fetch a module from an OCI registry, and compile and store it
      operationId: pullModule
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Pull'
        required: true
      responses:
        '201':
          description: The module. It may have been there already.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Module'
        '400':
          $ref: '#/components/responses/Invalid'
        '502':
          description: '`PULL_FAILED`.'
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/policies:
    get:
      summary: List the chain, in order
      operationId: listPolicies
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The policies in force.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Policy'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/policies/{name}:
    get:
      summary: Show a policy; its ETag is its revision
      operationId: getPolicy
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The policy.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Policy'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
    put:
      summary: Put a policy in force
      description: Repeating the request makes no new revision. A change is refused during the policy's rollout.
      operationId: putPolicy
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Definition'
        required: true
      responses:
        '200':
          description: The revision in force.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Revision'
        '201':
          description: The revision in force.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Revision'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
    delete:
      summary: Take a policy out of the chain; its revisions and history stay
      operationId: deletePolicy
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/policies/{name}/revisions:
    get:
      summary: List all of a policy's revisions, oldest first
      operationId: listRevisions
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The revisions.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Revision'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/policies/{name}/history:
    get:
      summary: List all that has been done to a policy, oldest first
      operationId: getHistory
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The changes.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Event'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/policies/{name}/rollback:
    post:
      summary: End a policy's rollout or, with none, go back to the previous revision
      description: During a rollout, `If-Match` names the candidate. At the first revision, the answer is 409.
      operationId: rollBack
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: The revision in force.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Rollback'
        '204':
          description: The rollout was of a new policy, so no revision is in force.
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/rollouts:
    get:
      summary: List the rollout that is under way, if there is one
      operationId: listRollouts
      responses:
        '200':
          description: None or one.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Rollout'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/policies/{name}/rollout:
    get:
      summary: Show a rollout; its ETag is the candidate's revision
      operationId: getRollout
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The rollout.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Rollout'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
    put:
      summary: Start or change a shadow or a canary
      description: During another policy's rollout, the answer is 409.
      operationId: putRollout
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Plan'
        required: true
      responses:
        '200':
          description: The changed rollout.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Rollout'
        '201':
          description: The new rollout.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Rollout'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
    delete:
      summary: End a rollout, and leave the chain as it is
      operationId: withdrawCandidate
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/policies/{name}/promote:
    post:
      summary: Put the candidate in force for everybody
      operationId: promoteCandidate
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: The revision in force.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Revision'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/tables:
    get:
      summary: List the tables
      operationId: listTables
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The tables, by name.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Table'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/tables/{name}:
    get:
      summary: Show a table, without its rows; its ETag is its version
      operationId: getTable
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '200':
          description: The table.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Table'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
    put:
      summary: Create a table, or replace all its rows
      description: |-
        The rows are in force on every host when the answer comes. The body may have 256 MiB. `text/csv`
        takes the parameters `header`, `key`, `types` and `charset`, which `docs/tables.md` describes.
      operationId: putTable
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/TableContent'
          text/csv:
            schema:
              type: string
        required: true
      responses:
        '200':
          description: The table.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChangedTable'
        '201':
          description: The table.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChangedTable'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
    delete:
      summary: Delete a table that no policy needs
      operationId: deleteTable
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
    patch:
      summary: Add, alter and delete rows, all or none
      description: |-
        The change is in force on every host when the answer comes. The body may have 16 MiB. A patch that
        changes nothing makes no new version.
      operationId: patchTable
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/TableContent'
          application/merge-patch+json:
            schema:
              $ref: '#/components/schemas/TableContent'
          text/csv:
            schema:
              type: string
        required: true
      responses:
        '200':
          description: The table.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChangedTable'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/tables/{name}/rows:
    get:
      summary: List a page of a table's rows, in order of key
      operationId: listRows
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: prefix
        in: query
        description: Only keys that begin with this.
        required: false
        schema:
          type: string
      - name: after
        in: query
        description: Only keys that come after this, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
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
          description: The rows.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/TableRow'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/tables/{name}/rows/{key}:
    get:
      summary: Look a key up, as a policy would
      operationId: getRow
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: key
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: The row.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/TableRow'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/tables/{name}/export:
    get:
      summary: Stream one version of a table, as a file that a PUT reads back the same
      operationId: exportTable
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      - name: format
        in: query
        description: The kind of file. It is CSV by default.
        required: false
        schema:
          type: string
          description: A kind of file that a table can be read from again.
          enum:
          - csv
          - json
      responses:
        '200':
          description: The rows. In CSV, a cell that a spreadsheet would run has an apostrophe in front.
          headers:
            ETag:
              $ref: '#/components/headers/ETag'
          content:
            text/csv:
              schema:
                type: string
            application/json:
              schema:
                $ref: '#/components/schemas/TableContent'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/decisions:
    get:
      summary: List the latest decisions, oldest first
      description: Each next page has the decisions before those of the previous page. Keep the other parameters the same.
      operationId: listDecisions
      parameters:
      - name: partner
        in: query
        description: Only this partner's decisions.
        required: false
        schema:
          $ref: '#/components/schemas/Name'
      - name: refused
        in: query
        description: Only refusals.
        required: false
        schema:
          type: boolean
          default: false
      - name: limit
        in: query
        description: The size of the page.
        required: false
        schema:
          type: integer
          default: 50
          maximum: 1000
          minimum: 1
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: The decisions.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Decisions'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/decisions/{id}:
    get:
      summary: Show one request's decisions
      operationId: explainRequest
      parameters:
      - name: id
        in: path
        description: A `Scef-Request-Id`, or an error's whole `instance`.
        required: true
        schema:
          type: string
      responses:
        '200':
          description: The decisions and their SLAs.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/RequestDecisions'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/replay:
    post:
      summary: Put the logged questions to other rules
      description: A replay changes nothing. While another replay runs, the answer is 409.
      operationId: replay
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Replay'
        required: true
      responses:
        '200':
          description: What would have changed.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ReplayReport'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        '409':
          $ref: '#/components/responses/Conflict'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - policy-author
  /admin/v1/apply:
    post:
      summary: Set partners and the whole chain, all or nothing
      description: '`If-Match` takes the `from_version` of a dry run, in quotes. The body may have 32 MiB.'
      operationId: apply
      parameters:
      - name: author
        in: query
        description: The author, for a policy's history. It counts only with the token of `admin.token_file`.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: reason
        in: query
        description: The reason, for a policy's history and the audit log.
        required: false
        schema:
          type: string
          maxLength: 1000
      - name: If-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      - name: If-None-Match
        in: header
        description: ETags, or `*`.
        required: false
        schema:
          type: string
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Apply'
        required: true
      responses:
        '200':
          description: What has changed or would change.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Warned_Applied'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          $ref: '#/components/responses/Conflict'
        '412':
          $ref: '#/components/responses/Changed'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/usage:
    get:
      summary: List each partner's totals, by name
      operationId: listUsage
      parameters:
      - name: after
        in: query
        description: The last name on the previous page, as in that page's `Link` header.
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
          description: A page.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Total'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/usage/{partner}:
    get:
      summary: List the totals of a partner's devices, by name
      operationId: listDeviceUsage
      parameters:
      - name: partner
        in: path
        description: At an IWK-SCEF it is a home realm.
        required: true
        schema:
          type: string
      - name: after
        in: query
        description: The last name on the previous page, as in that page's `Link` header.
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
          description: A page. It is empty for an unknown partner.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/DeviceTotal'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/usage/{partner}/{device}:
    get:
      summary: Show one device's totals
      operationId: getDeviceUsage
      parameters:
      - name: partner
        in: path
        description: At an IWK-SCEF it is a home realm.
        required: true
        schema:
          type: string
      - name: device
        in: path
        description: At an IWK-SCEF it is an IMSI.
        required: true
        schema:
          $ref: '#/components/schemas/DeviceName'
      responses:
        '200':
          description: The totals.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/DeviceTotal'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/tag-usage:
    get:
      summary: List every partner's usage by tag, for a day, a month or a range
      operationId: listTagUsage
      parameters:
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
      security:
      - token:
        - viewer
  /admin/v1/tag-usage/{partner}:
    get:
      summary: List one partner's usage by tag, for a day, a month or a range
      operationId: listPartnerTagUsage
      parameters:
      - name: partner
        in: path
        description: At an IWK-SCEF it is a home realm.
        required: true
        schema:
          type: string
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
      security:
      - token:
        - viewer
  /admin/v1/me:
    get:
      summary: Show whose the token is
      operationId: getOperator
      responses:
        '200':
          description: The caller.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Operator'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/tokens:
    get:
      summary: List the named tokens, without their text
      operationId: listTokens
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: At most 1000.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Token'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
    post:
      summary: Issue a named token
      operationId: createToken
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/NewToken'
        required: true
      responses:
        '201':
          description: The token. Its text cannot be read again.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/IssuedToken'
        '400':
          $ref: '#/components/responses/Invalid'
        '409':
          $ref: '#/components/responses/Conflict'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/tokens/{name}:
    delete:
      summary: Revoke a token, and any that it replaced
      operationId: revokeToken
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      responses:
        '204':
          description: Done.
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/tokens/{name}/rotate:
    post:
      summary: Replace a token with one of the same role and lifetime
      operationId: rotateToken
      parameters:
      - name: name
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Name'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Rotation'
        required: true
      responses:
        '200':
          description: The token. Its text cannot be read again.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/IssuedToken'
        '400':
          $ref: '#/components/responses/Invalid'
        '404':
          $ref: '#/components/responses/NotFound'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/audit:
    get:
      summary: List what operators have done, latest first
      operationId: getAuditLog
      parameters:
      - name: until
        in: query
        description: Only entries up to and including this time.
        required: false
        schema:
          $ref: '#/components/schemas/Time'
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
          default: 50
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: A page.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/AuditEntry'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/backup:
    get:
      summary: Stream an archive of the store and the modules, for `scef import`
      operationId: backUp
      responses:
        '200':
          description: JSON Lines. The schema is that of each line. An archive with no `end` line was cut short.
          content:
            application/jsonl:
              schema:
                $ref: '#/components/schemas/ArchiveLine'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /admin/v1/peers:
    get:
      summary: List the Diameter peers
      operationId: listPeers
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The peers.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Peer'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/hosts:
    get:
      summary: List this host, and then the cluster's other hosts that answer within a second
      operationId: listHosts
      parameters:
      - name: after
        in: query
        description: Where the page starts, as in the `Link` header of the previous page.
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
        required: false
        schema:
          type: integer
          maximum: 1000
          minimum: 1
      responses:
        '200':
          description: The hosts.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: '#/components/schemas/Host'
        '400':
          $ref: '#/components/responses/Invalid'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /admin/v1/hosts/upgrade:
    post:
      summary: Raise the store's format to this host's, after which older releases refuse the store
      description: The answer is 409 while a host that is present reads only an older format, or does not answer.
      operationId: upgradeStore
      responses:
        '200':
          description: The store has this host's format. It may have had it already.
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Upgraded'
        '409':
          $ref: '#/components/responses/Conflict'
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - admin
  /metrics:
    get:
      summary: Scrape this host's metrics
      operationId: getMetrics
      responses:
        '200':
          description: Prometheus's text format 0.0.4.
          content:
            text/plain:
              schema:
                type: string
        default:
          $ref: '#/components/responses/Problem'
      security:
      - token:
        - viewer
  /healthz:
    get:
      summary: Tell that the process serves; also on the T8 listener
      operationId: checkHealth
      responses:
        '200':
          description: It does.
          content:
            text/plain:
              schema:
                $ref: '#/components/schemas/Healthy'
      security: []
  /readyz:
    get:
      summary: Tell whether the host should be given traffic; also on the T8 listener
      operationId: checkReadiness
      responses:
        '200':
          description: The store is sound, and each dialled role has a peer.
          content:
            text/plain:
              schema:
                $ref: '#/components/schemas/Ready'
        '503':
          description: Why the host is not ready.
          content:
            text/plain:
              schema:
                type: string
      security: []
components:
  schemas:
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
    Applied:
      type: object
      description: What has changed, or would change.
      required:
      - from_version
      - changes
      - secrets
      - unlisted_partners
      properties:
        from_version:
          type: integer
          description: The version that the changes were computed against.
          minimum: 0
        changes:
          type: array
          items:
            $ref: '#/components/schemas/Change'
          description: The partners and policies that differ.
        secrets:
          type: object
          description: The secrets of new partners. They cannot be read again.
          additionalProperties:
            type: string
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        unlisted_partners:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The partners that exist, and that the request did not list.
    Apply:
      type: object
      description: The partners and the chain that the host should have.
      properties:
        partners:
          type: object
          description: SLAs by partner. A partner that is not here is left alone, since removing one destroys all that it has made.
          additionalProperties:
            $ref: '#/components/schemas/Sla'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        alerts:
          type:
          - object
          - 'null'
          description: Alerts addresses by partner. `null` removes one, and a partner that is not here keeps its own.
          additionalProperties:
            type:
            - string
            - 'null'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        policies:
          type:
          - array
          - 'null'
          items:
            allOf:
            - $ref: '#/components/schemas/Definition'
            - required:
              - name
              not:
                required:
                - before
          description: The whole chain, in order. Without it, the chain is left alone.
        dry_run:
          type: boolean
          description: Check everything and report the differences, but change nothing.
          default: false
      additionalProperties: false
    ArchiveLine:
      oneOf:
      - type: object
        required:
        - scef_archive
        properties:
          scef_archive:
            type: object
            required:
            - version
            - format
            properties:
              version:
                type: integer
                minimum: 0
              format:
                type: integer
                minimum: 0
      - type: object
        required:
        - record
        properties:
          record:
            type: object
            required:
            - table
            - key
            - due
            - value
            properties:
              table:
                type: string
              key:
                type: string
              due:
                oneOf:
                - $ref: '#/components/schemas/Time'
                - type: 'null'
              value:
                type: string
      - type: object
        required:
        - module
        properties:
          module:
            type: object
            required:
            - digest
            - wasm
            - signature
            properties:
              digest:
                $ref: '#/components/schemas/Digest'
              wasm:
                type: string
              signature:
                type:
                - string
                - 'null'
      - type: object
        required:
        - end
        properties:
          end:
            type: object
            required:
            - digest
            properties:
              digest:
                $ref: '#/components/schemas/Digest'
                description: The digest of all the lines before this one.
      description: 'One line of an archive: first `scef_archive`, then records and modules, and last `end`. Bytes are in base64.'
    AuditEntry:
      type: object
      description: A request that an operator made.
      required:
      - id
      - at
      - operator
      - role
      - from
      - method
      - path
      - reason
      - status
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: The request's id.
        at:
          $ref: '#/components/schemas/Time'
          description: When the request arrived.
        operator:
          type: string
          description: Who made it.
        role:
          $ref: '#/components/schemas/Role'
          description: Their role at the time.
        from:
          type: string
          description: The IP address that it came from.
        method:
          type: string
          description: Its HTTP method.
        path:
          type: string
          description: Its path, without the query.
        reason:
          type:
          - string
          - 'null'
          description: Its `reason` parameter.
        details:
          oneOf:
          - type: object
            additionalProperties: true
          - type: 'null'
          description: 'What a top-up or a reset asked for: the members of its body, and `repeat` if it changed nothing for that reason.'
        status:
          type:
          - integer
          - 'null'
          description: The status of the answer. It is null while the request is under way, or if the host stopped meanwhile.
          minimum: 0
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
    BuiltInModule:
      type: string
      description: A module that is part of the host's program.
      enum:
      - standard
      - barring
      - rules
    Canary:
      type: object
      description: |-
        Whom the candidate answers, and when it is withdrawn. It needs `partners` or a `percent`.

        See `docs/rollouts.md`.
      properties:
        partners:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The candidate answers all requests of these partners.
          default: []
        percent:
          type: number
          format: double
          description: The candidate also answers for this share of all devices.
          default: 0.0
          maximum: 100
          minimum: 0
        max_fault_percent:
          type: number
          format: double
          description: The candidate is withdrawn past this share of faults.
          default: 1.0
          maximum: 100
          minimum: 0
        max_denial_percent:
          type: number
          format: double
          description: The candidate is withdrawn past this share of added denials.
          default: 5.0
          maximum: 100
          minimum: 0
        min_decisions:
          type: integer
          description: While there are fewer decisions than this, both shares are computed as if there were this many.
          default: 100
          minimum: 1
      additionalProperties: false
    Change:
      type: object
      description: A change to one partner, to one policy, or to the order of the chain.
      required:
      - kind
      - name
      - action
      - differences
      properties:
        kind:
          $ref: '#/components/schemas/ChangeKind'
          description: The kind of thing that changes.
        name:
          type: string
          description: The partner's id, the policy's name, or `order` for the chain.
        action:
          $ref: '#/components/schemas/ChangeAction'
          description: What happens to it.
        differences:
          type: array
          items:
            $ref: '#/components/schemas/Difference'
          description: The members that differ.
    ChangeAction:
      type: string
      description: What a change does.
      enum:
      - add
      - change
      - remove
    ChangeKind:
      type: string
      description: What a change is made to.
      enum:
      - partner
      - alerts
      - policy
      - chain
    ChangedTable:
      type: object
      description: A table after a change.
      required:
      - name
      - version
      - rows
      - warnings
      properties:
        name:
          $ref: '#/components/schemas/Name'
          description: The table's name.
        version:
          type: integer
          description: The version that is in force.
          minimum: 0
        rows:
          type: integer
          description: How many rows the table has.
          minimum: 0
        changed:
          type: integer
          description: How many rows a patch added, altered or deleted.
          minimum: 0
        warnings:
          type: array
          items:
            type: string
          description: What was accepted, but is probably not what was meant.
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
    Decision:
      type: object
      description: One question that was put to the chain, and its answer. See `docs/rollouts.md`.
      required:
      - id
      - at
      - partner
      - attributes
      - question
      - answer
      - reason
      - calls
      - chain
      - canary
      - sla
      - subscriber
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: The request's id, which its other decisions share.
        at:
          $ref: '#/components/schemas/Time'
          description: When the question was asked.
        partner:
          $ref: '#/components/schemas/Name'
          description: The partner that the request belongs to.
        attributes:
          type: object
          description: The further facts that the policies were given.
          additionalProperties:
            type: string
          propertyNames:
            type: string
        question:
          $ref: '#/components/schemas/Question'
          description: What the policies were asked.
        answer:
          $ref: '#/components/schemas/Answer'
          description: What the chain answered.
        reason:
          type:
          - string
          - 'null'
          description: Why the answer, or one of its meters, refused the request.
        calls:
          type: array
          items:
            $ref: '#/components/schemas/PolicyCall'
          description: The policies that were asked, in order.
        chain:
          type: array
          items:
            $ref: '#/components/schemas/PolicyRevision'
          description: The names and revisions of the chain that answered.
        canary:
          type: boolean
          description: Whether a canary answered.
        sla:
          $ref: '#/components/schemas/Digest'
          description: The SLA that was in force.
        subscriber:
          type:
          - string
          - 'null'
          description: The IMSI whose meters a packet counts against.
    Decisions:
      type: object
      description: A page of the decision log.
      required:
      - decisions
      - dropped
      properties:
        decisions:
          type: array
          items:
            $ref: '#/components/schemas/Decision'
          description: The decisions, oldest first.
        dropped:
          type: integer
          description: How many decisions could not be logged since the host started.
          minimum: 0
        next:
          type:
          - string
          - 'null'
          description: What `after` must be for older decisions.
    Definition:
      type: object
      description: A whole policy. What is left out takes its default, and not its last value.
      required:
      - module
      properties:
        name:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: The policy's name. It is needed only where nothing else gives it.
          - type: 'null'
        module:
          $ref: '#/components/schemas/ModuleName'
          description: A digest, or the name of a built-in module.
        settings:
          $ref: '#/components/schemas/Settings'
          description: The settings that the module is given.
        partners:
          type:
          - array
          - 'null'
          items:
            $ref: '#/components/schemas/Name'
          description: The partners that the policy applies to. By default it applies to all.
          minItems: 1
        on_error:
          $ref: '#/components/schemas/OnError'
          description: What a fault of the policy means for the request.
          default: deny
        reuse:
          type: boolean
          description: Keep instances between one partner's requests.
          default: false
        limits:
          $ref: '#/components/schemas/Limits'
          description: What one call to the policy may use.
        before:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: The policy to go in front of. By default a policy keeps its place, and a new one goes last.
          - type: 'null'
      additionalProperties: false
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
    DeviceTotal:
      allOf:
      - $ref: '#/components/schemas/Traffic'
        description: What has been delivered.
      - type: object
        required:
        - partner
        - device
        properties:
          partner:
            type: string
            description: The partner that pays for the device. At an IWK-SCEF it is a home realm.
          device:
            type: string
            description: The device's name. At an IWK-SCEF it is an IMSI.
      description: The totals of one device.
    Difference:
      type: object
      description: One member that differs.
      required:
      - path
      - from
      - to
      properties:
        path:
          type: string
          description: The names of the members that lead to it, joined by dots.
        from:
          description: Any JSON. A member that is absent is null.
          additionalProperties: true
        to:
          description: Any JSON. A member that is absent is null.
          additionalProperties: true
    Digest:
      type: string
      description: A SHA-256 digest.
      pattern: ^sha256:[0-9a-f]{64}$
    Direction:
      type: string
      description: Which way a packet goes.
      enum:
      - downlink
      - uplink
    Disagreement:
      type: object
      description: A question that a candidate answers differently.
      required:
      - id
      - at
      - partner
      - question
      - was
      - candidate
      properties:
        id:
          $ref: '#/components/schemas/Id'
          description: The request's id.
        at:
          $ref: '#/components/schemas/Time'
          description: When the question was first asked.
        partner:
          $ref: '#/components/schemas/Name'
          description: The partner that made the request.
        question:
          $ref: '#/components/schemas/Question'
          description: The question that both were asked.
        was:
          $ref: '#/components/schemas/Answer'
          description: The answer without the candidate.
        candidate:
          $ref: '#/components/schemas/Answer'
          description: The answer with the candidate.
    Duration:
      type: string
      description: A length of time.
      examples:
      - 250ms
      - 90s
      - 1h 30m
      - 30d
    Effect:
      type: string
      description: What other rules would do to a request.
      enum:
      - refused
      - allowed
      - altered
    EffectiveCanary:
      type: object
      description: A rollout's `Canary`, with the defaults filled in.
      required:
      - partners
      - percent
      - max_fault_percent
      - max_denial_percent
      - min_decisions
      properties:
        partners:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The partners that the candidate answers.
        percent:
          type: number
          format: double
          description: The share of all devices that it answers for.
        max_fault_percent:
          type: number
          format: double
          description: The share of faults past which it is withdrawn.
        max_denial_percent:
          type: number
          format: double
          description: The share of added denials past which it is withdrawn.
        min_decisions:
          type: integer
          description: The smallest denominator of those shares.
          minimum: 0
    EffectiveLimits:
      type: object
      description: A revision's `Limits`, with the defaults filled in.
      required:
      - fuel
      - time
      - memory_bytes
      - result_bytes
      - log_bytes
      properties:
        fuel:
          type: integer
          description: The most fuel for one call.
          minimum: 0
        time:
          $ref: '#/components/schemas/Duration'
          description: The most processor time for one call.
        memory_bytes:
          type: integer
          description: The most memory for one instance.
          minimum: 0
        result_bytes:
          type: integer
          description: The largest answer.
          minimum: 0
        log_bytes:
          type: integer
          description: The most that one call may log.
          minimum: 0
    Event:
      type: object
      description: An entry in a policy's history.
      required:
      - at
      - action
      - revision
      - author
      - reason
      properties:
        at:
          $ref: '#/components/schemas/Time'
          description: When the change was made.
        action:
          $ref: '#/components/schemas/EventAction'
          description: What was done.
        revision:
          type: integer
          description: The revision that was put in force, tried, or taken away.
          minimum: 0
        author:
          type:
          - string
          - 'null'
          description: Who made the change.
        reason:
          type:
          - string
          - 'null'
          description: Why they made it.
    EventAction:
      type: string
      description: What was done to a policy.
      enum:
      - set
      - move
      - rollback
      - remove
      - shadow
      - canary
      - promote
      - withdraw
    GivenRows:
      oneOf:
      - type: object
        description: Each key with its value.
        additionalProperties: {}
        propertyNames:
          type: string
      - type: array
        items:
          type: string
        description: Keys whose values are all `true`.
      description: Rows. A key has up to 256 bytes, and a value up to 16 KiB.
    Healthy:
      type: string
      enum:
      - |
        ok
    Host:
      type: object
      description: One host of the cluster, and what it serves.
      required:
      - id
      - name
      - version
      - format
      - store_format
      - chain_version
      - policies
      - candidate
      - partner_count
      - links
      properties:
        id:
          type: string
          description: The host's id in the cluster.
        name:
          type: string
          description: Its `diameter.host`.
        version:
          type: string
          description: The version of its program.
        format:
          type: integer
          description: The newest stored format that it reads. The admin API of release 1 leaves this out.
          minimum: 0
        store_format:
          type: integer
          description: The format of the store that the hosts share. The admin API of release 1 leaves this out.
          minimum: 0
        chain_version:
          type: integer
          description: The version of the chain that it serves.
          minimum: 0
        policies:
          type: array
          items:
            $ref: '#/components/schemas/Serving'
          description: The policies of that chain, in order.
        candidate:
          oneOf:
          - $ref: '#/components/schemas/Serving'
            description: The candidate, if a rollout is under way.
          - type: 'null'
        partner_count:
          type: integer
          description: How many partners it knows.
          minimum: 0
        links:
          type: array
          items:
            type: string
          description: The peers that it is connected to.
    Id:
      type: string
      description: An id that the SCEF has made.
      pattern: ^[0-9a-f]{32}$
    Interface:
      type: string
      description: A policy interface that a module may export.
      enum:
      - validate
      - prepare
      - authorize
      - nidd-duration
      - limits
      - delivery
      - pfd
      - cp-filter
      - priority
      - tariffs
      - describe
    IssuedToken:
      allOf:
      - $ref: '#/components/schemas/Token'
        description: What the list of tokens shows of it.
      - type: object
        required:
        - token
        properties:
          token:
            type: string
            description: The text to send as a bearer token. It cannot be read again.
      description: A token that has just been issued.
    Limits:
      type: object
      description: What one call to a policy may use.
      properties:
        fuel:
          type: integer
          description: About one unit for each Wasm instruction.
          default: 10000000
          maximum: 100000000000
          minimum: 1
        time:
          $ref: '#/components/schemas/Duration'
          description: Processor time, of at most 5s.
          default: 250ms
        memory_bytes:
          type: integer
          description: The size of all of an instance's memories together.
          default: 67108864
          maximum: 268435456
          minimum: 1
        result_bytes:
          type: integer
          description: The size of the policy's answer.
          default: 65536
          maximum: 16777216
          minimum: 1
        log_bytes:
          type: integer
          description: How much the policy may log.
          default: 4096
          maximum: 1048576
          minimum: 1
      additionalProperties: false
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
    Module:
      type: object
      description: A module that has been compiled and stored.
      required:
      - digest
      - size
      - interfaces
      properties:
        digest:
          $ref: '#/components/schemas/Digest'
          description: The name by which a policy refers to the module.
        size:
          type: integer
          description: The size in bytes.
          minimum: 0
        interfaces:
          type: array
          items:
            $ref: '#/components/schemas/Interface'
          description: The policy interfaces that the module exports.
    ModuleName:
      oneOf:
      - $ref: '#/components/schemas/Digest'
      - $ref: '#/components/schemas/BuiltInModule'
      description: A digest, or the name of a built-in module.
    Name:
      type: string
      description: The name of a partner, a policy or a token.
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
    NewToken:
      type: object
      description: Asks for a named token.
      required:
      - name
      - role
      properties:
        name:
          allOf:
          - $ref: '#/components/schemas/Name'
          - not:
              enum:
              - admin
              - scef
          description: The token's name.
        role:
          $ref: '#/components/schemas/Role'
          description: What the token may do.
        lifetime:
          oneOf:
          - $ref: '#/components/schemas/Duration'
            description: How long the token is valid. By default it never expires.
          - type: 'null'
      additionalProperties: false
    NotificationId:
      type: string
      description: A notification's `Scef-Notification-Id`.
    Obstacle:
      type: string
      description: Why a downlink cannot be delivered at once.
      enum:
      - no-bearer
      - asleep
    OnError:
      type: string
      description: What a fault of a policy means for the request.
      enum:
      - deny
      - skip
    Operator:
      type: object
      description: The holder of a token.
      required:
      - name
      - role
      properties:
        name:
          type: string
          description: The name that the audit log and a policy's history show.
        role:
          $ref: '#/components/schemas/Role'
          description: What the token may do.
    Partner:
      type: object
      description: A partner and its SLA.
      required:
      - id
      - sla
      properties:
        id:
          $ref: '#/components/schemas/Name'
          description: The partner's `scsAsId`.
        sla:
          $ref: '#/components/schemas/Sla'
          description: What the partner may do.
        alerts:
          type: string
          description: Where its threshold alerts are posted. It is absent if the partner has no address.
    PartnerChange:
      type: object
      description: A new partner needs `secret` and `sla`. For a partner that exists, what is left out is unchanged.
      properties:
        secret:
          type:
          - string
          - 'null'
          description: The secret that the partner logs in with.
        sla:
          oneOf:
          - $ref: '#/components/schemas/Sla'
            description: What the partner may do.
          - type: 'null'
        overlap:
          oneOf:
          - $ref: '#/components/schemas/Duration'
            description: How long the old secret and its tokens stay valid.
          - type: 'null'
        alerts:
          type:
          - string
          - 'null'
          description: The URL that its threshold alerts are posted to, with the rules of a callback's. `null` removes it.
          maxLength: 2048
      additionalProperties: false
      allOf:
      - dependentRequired:
          overlap:
          - secret
    PartnerDevice:
      allOf:
      - $ref: '#/components/schemas/Device'
        description: What the partner sees too.
      - type: object
        required:
        - imsi
        - node
        properties:
          imsi:
            type: string
            description: The subscriber's IMSI.
          node:
            type:
            - string
            - 'null'
            description: The serving node.
      description: A device as its partner sees it, and what only the operator may know of it.
    Peer:
      type: object
      description: A Diameter peer.
      required:
      - host
      - realm
      - role
      - connected
      properties:
        host:
          type: string
          description: The peer's Diameter identity.
        realm:
          type: string
          description: Its realm.
        role:
          $ref: '#/components/schemas/PeerRole'
          description: What kind of node it is.
        connected:
          type: boolean
          description: Whether it is connected to any host of the cluster.
    PeerRole:
      type: string
      description: The kind of a Diameter peer.
      enum:
      - hss
      - mme
      - sgsn
      - sms-sc
      - iwk-scef
      - scef
      - relay
    Period:
      type: string
      description: The time units of APN rate control.
      enum:
      - minute
      - hour
      - day
      - week
    Pfd:
      type: object
      description: A packet flow description.
      required:
      - id
      - flow_descriptions
      - urls
      - domain_names
      - domain_name_protocol
      properties:
        id:
          type: string
        flow_descriptions:
          type: array
          items:
            type: string
        urls:
          type: array
          items:
            type: string
        domain_names:
          type: array
          items:
            type: string
        domain_name_protocol:
          type:
          - string
          - 'null'
    PfdOperation:
      type: string
      description: What a request does to an application's PFDs.
      enum:
      - create
      - update
      - partial-update
      - remove
    Plan:
      type: object
      description: Starts or changes a rollout.
      properties:
        candidate:
          oneOf:
          - $ref: '#/components/schemas/Definition'
            description: The candidate. Without it, the present candidate stays.
          - type: 'null'
        canary:
          oneOf:
          - $ref: '#/components/schemas/Canary'
            description: Whom the candidate answers. Without it, the candidate is a shadow.
          - type: 'null'
        open_to:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The partners that may try the candidate in their sandboxes. By default none may.
      additionalProperties: false
    Policy:
      allOf:
      - $ref: '#/components/schemas/Revision'
        description: The revision in force.
      - type: object
        required:
        - interfaces
        properties:
          interfaces:
            type: array
            items:
              $ref: '#/components/schemas/Interface'
            description: The policy interfaces that its module exports.
          features:
            type: array
            items:
              type: string
            description: The features that its module declares, if any. The built-in `rules` has `cel-rules`.
      description: A policy in the chain.
    PolicyCall:
      type: object
      description: One policy's part in a decision.
      required:
      - policy
      - revision
      - fuel
      properties:
        policy:
          $ref: '#/components/schemas/Name'
          description: The policy's name.
        revision:
          type: integer
          description: The revision that was called.
          minimum: 0
        asked_as:
          type: string
          description: The name that the policy was given in place of the question's device, if it was given another.
        fuel:
          type: integer
          description: The fuel that the call used.
          minimum: 0
        log:
          type: array
          items:
            type: string
          description: What the policy logged.
        lookups:
          type: array
          items:
            $ref: '#/components/schemas/TableLookup'
          description: What the policy read from the tables, each key once.
        fault:
          type: string
          description: How the call failed, if it did.
    PolicyRevision:
      type: object
      description: Names one revision of a policy.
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
    Preference:
      type: string
      description: What the partner wants done with a downlink that cannot be delivered at once.
      enum:
      - wait
      - refuse
      - trigger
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
    Procedure:
      type: string
      description: The kind of request that is being ranked.
      enum:
      - nidd-configuration
      - nidd-downlink
      - pfd
      - cp
    Pull:
      type: object
      description: Has the host fetch a module from an OCI registry.
      required:
      - reference
      properties:
        reference:
          type: string
          description: Where the module is.
          examples:
          - oci://registry.example/policies/quota:1.0
          pattern: ^oci://
        login:
          type:
          - string
          - 'null'
          description: The registry's `user:password`. The host does not keep it.
        signature:
          oneOf:
          - $ref: '#/components/schemas/Signature'
            description: The module's signature.
          - type: 'null'
      additionalProperties: false
    Question:
      oneOf:
      - type: object
        required:
        - authorize
        properties:
          authorize:
            type: object
            required:
            - api
            - action
            - device
            properties:
              api:
                $ref: '#/components/schemas/T8Api'
              action:
                $ref: '#/components/schemas/T8Action'
              device:
                type:
                - string
                - 'null'
      - type: object
        required:
        - nidd-duration
        properties:
          nidd-duration:
            type: object
            required:
            - device
            - requested
            properties:
              device:
                type: string
              requested:
                oneOf:
                - $ref: '#/components/schemas/Time'
                - type: 'null'
      - type: object
        required:
        - meters
        properties:
          meters:
            type: object
            required:
            - device
            - direction
            - size
            - exception_data
            properties:
              device:
                type: string
              direction:
                $ref: '#/components/schemas/Direction'
              size:
                type: integer
                minimum: 0
              exception_data:
                type: boolean
      - type: object
        required:
        - connection
        properties:
          connection:
            type: object
            required:
            - device
            properties:
              device:
                type: string
      - type: object
        required:
        - delivery
        properties:
          delivery:
            type: object
            required:
            - device
            - obstacle
            - size
            - priority
            - maximum_latency
            - preference
            properties:
              device:
                type: string
              obstacle:
                $ref: '#/components/schemas/Obstacle'
              size:
                type: integer
                minimum: 0
              priority:
                type:
                - integer
                - 'null'
              maximum_latency:
                oneOf:
                - $ref: '#/components/schemas/Duration'
                - type: 'null'
              preference:
                oneOf:
                - $ref: '#/components/schemas/Preference'
                - type: 'null'
      - type: object
        required:
        - pfd
        properties:
          pfd:
            type: object
            required:
            - application
            - operation
            - pfds
            - allowed_delay
            properties:
              application:
                type: string
              operation:
                $ref: '#/components/schemas/PfdOperation'
              pfds:
                type: array
                items:
                  $ref: '#/components/schemas/Pfd'
              allowed_delay:
                oneOf:
                - $ref: '#/components/schemas/Duration'
                - type: 'null'
      - type: object
        required:
        - cp-filter
        properties:
          cp-filter:
            type: object
            required:
            - device
            - sets
            properties:
              device:
                type: string
              sets:
                type: array
                items:
                  $ref: '#/components/schemas/CpSet'
      - type: object
        required:
        - priority
        properties:
          priority:
            type: object
            required:
            - procedure
            properties:
              procedure:
                $ref: '#/components/schemas/Procedure'
      description: An object with one member, which names the question. A group's `device` is `group NAME`. See the test cases in `docs/policies.md`.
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
    Ready:
      type: string
      enum:
      - |
        ready
    Replay:
      type: object
      description: The rules to replay the log under. A `policy` alone means its candidate, or else its revision in force.
      properties:
        policy:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: The policy to swap.
          - type: 'null'
        candidate:
          oneOf:
          - $ref: '#/components/schemas/Definition'
            description: A new definition of that policy.
          - type: 'null'
        revision:
          type:
          - integer
          - 'null'
          description: An earlier revision of that policy.
          minimum: 0
        slas:
          type: object
          description: Edited SLAs, by partner.
          additionalProperties:
            $ref: '#/components/schemas/Sla'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        tables:
          type: object
          description: Rows to try, by the name of the table that they stand in for.
          additionalProperties:
            $ref: '#/components/schemas/GivenRows'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        stored_tables:
          type: object
          description: Stored tables to try as they are today, by the name of the table that each stands in for.
          additionalProperties:
            $ref: '#/components/schemas/Name'
          propertyNames:
            type: string
            description: The name of a partner, a policy or a token.
            pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
        partner:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: Only this partner's decisions.
          - type: 'null'
        since:
          oneOf:
          - $ref: '#/components/schemas/Time'
            description: Decisions before this time only fill the meters.
          - type: 'null'
      additionalProperties: false
      allOf:
      - dependentRequired:
          candidate:
          - policy
          revision:
          - policy
        not:
          required:
          - candidate
          - revision
    ReplayChange:
      type: object
      description: A group of decisions that would change in the same way.
      required:
      - partner
      - effect
      - reason
      - count
      properties:
        partner:
          $ref: '#/components/schemas/Name'
          description: The partner whose requests they are.
        effect:
          $ref: '#/components/schemas/Effect'
          description: What would happen to the requests.
        reason:
          type: string
          description: Why it would.
        count:
          type: integer
          description: How many decisions the group has.
          minimum: 0
    ReplayReport:
      type: object
      description: What a replay found.
      required:
      - decisions
      - changed
      - changes
      - samples
      properties:
        decisions:
          type: integer
          description: How many decisions were replayed.
          minimum: 0
        changed:
          type: integer
          description: How many of them would change.
          minimum: 0
        unlogged:
          type: integer
          description: How many needed a key that the log lacks, and so read a table as it is today.
          minimum: 0
        changes:
          type: array
          items:
            $ref: '#/components/schemas/ReplayChange'
          description: The changes, grouped by partner, effect and reason.
        samples:
          type: array
          items:
            $ref: '#/components/schemas/Disagreement'
          description: Some of the decisions that would change.
    RequestDecisions:
      type: object
      description: All that was decided about one request.
      required:
      - decisions
      - slas
      properties:
        decisions:
          type: array
          items:
            $ref: '#/components/schemas/Decision'
          description: The request's decisions.
        slas:
          type: object
          description: The SLAs that those decisions name.
          additionalProperties:
            $ref: '#/components/schemas/Sla'
          propertyNames:
            type: string
            description: A SHA-256 digest.
            pattern: ^sha256:[0-9a-f]{64}$
    Reset:
      type: object
      description: Sets a limit's usage to 0. Its top-ups stay.
      required:
      - limit
      properties:
        device:
          oneOf:
          - $ref: '#/components/schemas/DeviceName'
            description: Any name of the device. Leave it out for a partner's or a pool's limit.
          - type: 'null'
        imsi:
          type:
          - string
          - 'null'
          description: The subscriber that is meant, if several are configured under the device's name.
        limit:
          type: string
          description: The `name` or the `reference` of the limit, as in its balance.
        id:
          type:
          - string
          - 'null'
          description: Makes the request count once, as the header `Idempotency-Key` does.
          maxLength: 255
          minLength: 1
      additionalProperties: false
      allOf:
      - dependentRequired:
          imsi:
          - device
    Revision:
      type: object
      description: One version of a policy. It never changes.
      required:
      - name
      - revision
      - previous
      - created_at
      - module
      - settings
      - partners
      - on_error
      - reuse
      - limits
      properties:
        name:
          $ref: '#/components/schemas/Name'
          description: The policy's name.
        revision:
          type: integer
          description: The revision's number.
          minimum: 0
        previous:
          type:
          - integer
          - 'null'
          description: The revision that a rollback leads to.
          minimum: 0
        created_at:
          $ref: '#/components/schemas/Time'
          description: When the revision was made.
        module:
          $ref: '#/components/schemas/Digest'
          description: The module that it runs.
        settings:
          $ref: '#/components/schemas/Settings'
          description: The settings that the module is given.
        partners:
          type:
          - array
          - 'null'
          items:
            $ref: '#/components/schemas/Name'
          description: The partners that it applies to, or null for all.
        on_error:
          $ref: '#/components/schemas/OnError'
          description: What a fault means for the request.
        reuse:
          type: boolean
          description: Whether instances are kept between one partner's requests.
        limits:
          $ref: '#/components/schemas/EffectiveLimits'
          description: What one call may use.
    Role:
      type: string
      description: What a token may do. Each role may do all that the roles before it may.
      enum:
      - viewer
      - policy-author
      - admin
    Rollback:
      allOf:
      - $ref: '#/components/schemas/Revision'
        description: The revision in force afterwards.
      - type: object
        required:
        - withdrawn
        properties:
          withdrawn:
            type:
            - integer
            - 'null'
            description: The candidate's revision, if a rollout was ended.
            minimum: 0
      description: The outcome of a rollback.
    Rollout:
      type: object
      description: A rollout that is under way.
      required:
      - stage
      - candidate
      - before
      - canary
      - open_to
      - tally
      properties:
        stage:
          $ref: '#/components/schemas/Stage'
          description: Whether the candidate answers anybody.
        candidate:
          $ref: '#/components/schemas/Revision'
          description: The revision that is being tried.
        before:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: The policy that the candidate goes in front of.
          - type: 'null'
        canary:
          oneOf:
          - $ref: '#/components/schemas/EffectiveCanary'
            description: Whom the candidate answers, or null for a shadow.
          - type: 'null'
        open_to:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The partners that may try the candidate in their sandboxes.
        tally:
          $ref: '#/components/schemas/Tally'
          description: How the candidate has done.
    Rotation:
      type: object
      description: Asks for a token to be replaced.
      properties:
        overlap:
          oneOf:
          - $ref: '#/components/schemas/Duration'
            description: How long the old token stays valid.
          - type: 'null'
          default: 0s
      additionalProperties: false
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
    Serving:
      type: object
      description: The revision of a policy that a host serves.
      required:
      - name
      - revision
      properties:
        name:
          $ref: '#/components/schemas/Name'
          description: The policy's name.
        revision:
          type: integer
          description: The revision's number.
          minimum: 0
    Settings:
      allOf:
      - type: object
        additionalProperties: true
      description: Up to 256 KiB that only the plugin interprets.
    Signature:
      type: string
      description: An ECDSA P-256 signature, or the bundle that cosign writes. It is needed with `policy.trusted_keys`.
      contentEncoding: base64
    Sla:
      type: object
      description: Up to 256 KiB that only policies interpret. See [SLAs](../sla.md).
      additionalProperties: true
    Stage:
      type: string
      description: The stage of a rollout.
      enum:
      - shadow
      - canary
    StoredModule:
      type: object
      description: A module in the list of stored modules.
      required:
      - digest
      - size
      - policies
      properties:
        digest:
          $ref: '#/components/schemas/Digest'
          description: The name by which a policy refers to the module.
        size:
          type: integer
          description: The size in bytes.
          minimum: 0
        policies:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The policies in force that use the module.
    T8Action:
      type: string
      description: What a request does.
      enum:
      - create
      - read
      - update
      - delete
      - downlink
      - uplink
    T8Api:
      type: string
      description: The T8 API that a request is made to.
      enum:
      - nidd
      - pfd
      - cp
    Table:
      type: object
      description: A table, without its rows.
      required:
      - name
      - version
      - rows
      - bytes
      - changed_at
      - author
      - reason
      - needed_by
      - damaged
      properties:
        name:
          $ref: '#/components/schemas/Name'
          description: The table's name.
        version:
          type: integer
          description: Counts the table's changes, from 1.
          minimum: 0
        rows:
          type: integer
          description: How many rows it has.
          minimum: 0
        bytes:
          type: integer
          description: The size of its keys and values, with two more bytes for each row.
          minimum: 0
        changed_at:
          $ref: '#/components/schemas/Time'
          description: When it last changed.
        author:
          type:
          - string
          - 'null'
          description: Who changed it.
        reason:
          type:
          - string
          - 'null'
          description: Why they did.
        needed_by:
          type: array
          items:
            $ref: '#/components/schemas/Name'
          description: The policies, in force or in a rollout, that say that they need it.
        damaged:
          type: boolean
          description: Whether the store has lost rows of it. Until it is replaced, policies find no such table.
    TableContent:
      type: object
      description: Rows to put in a table.
      required:
      - rows
      properties:
        rows:
          $ref: '#/components/schemas/GivenRows'
          description: In a patch, `null` deletes a row.
      additionalProperties: false
    TableLookup:
      type: object
      description: A key that a policy looked up, and what it was told.
      required:
      - table
      - key
      - value
      properties:
        table:
          type: string
          description: The table, as the policy named it.
        key:
          type: string
          description: The key, in the form in which keys are stored.
        value:
          description: The row's value, or `null` if there was no such row.
        no_such_table:
          type: boolean
          description: Whether there was no such table.
    TableRow:
      type: object
      description: One row of a table.
      required:
      - key
      - value
      properties:
        key:
          type: string
          description: The key, in the form in which it is stored.
        value:
          description: Any JSON but `null`.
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
    Tally:
      type: object
      description: Counts since the rollout last changed, or since the host started.
      required:
      - decisions
      - faults
      - disagreements
      - added_denials
      - dropped
      - samples
      properties:
        decisions:
          type: integer
          description: The questions that the candidate was asked.
          minimum: 0
        faults:
          type: integer
          description: The questions on which it failed.
          minimum: 0
        disagreements:
          type: integer
          description: The answers that differ from those of the chain in force.
          minimum: 0
        added_denials:
          type: integer
          description: The refusals that the chain in force would not have made.
          minimum: 0
        dropped:
          type: integer
          description: The decisions that there was no time to compare.
          minimum: 0
        samples:
          type: array
          items:
            $ref: '#/components/schemas/Disagreement'
          description: The latest disagreements.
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
    Token:
      allOf:
      - $ref: '#/components/schemas/Operator'
        description: The token's name and role.
      - type: object
        required:
        - issued_at
        - expires_at
        properties:
          issued_at:
            $ref: '#/components/schemas/Time'
            description: When the token was created or last rotated.
          expires_at:
            oneOf:
            - $ref: '#/components/schemas/Time'
              description: When the token expires, or null for never.
            - type: 'null'
      description: A named token, without its text.
    TopUp:
      type: object
      description: Raises a limit until its period ends, or for one window.
      required:
      - limit
      - amount
      properties:
        device:
          oneOf:
          - $ref: '#/components/schemas/DeviceName'
            description: Any name of the device. Leave it out for a partner's or a pool's limit.
          - type: 'null'
        imsi:
          type:
          - string
          - 'null'
          description: The subscriber that is meant, if several are configured under the device's name.
        limit:
          type: string
          description: The `name` or the `reference` of the limit, as in its balance.
        amount:
          type: integer
          description: How much to add, in the limit's unit.
          minimum: 1
        id:
          type:
          - string
          - 'null'
          description: Makes the request count once, as the header `Idempotency-Key` does.
          maxLength: 255
          minLength: 1
      additionalProperties: false
      allOf:
      - dependentRequired:
          imsi:
          - device
    Total:
      allOf:
      - $ref: '#/components/schemas/Traffic'
        description: What has been delivered.
      - type: object
        required:
        - partner
        properties:
          partner:
            type: string
            description: The partner. At an IWK-SCEF it is a home realm.
      description: The totals of all of a partner's devices.
    Traffic:
      type: object
      description: What has been delivered since the first start.
      required:
      - downlink_messages
      - downlink_bytes
      - uplink_messages
      - uplink_bytes
      - exception_count
      properties:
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
        exception_count:
          type: integer
          description: The sum of the MO Exception Data Counters.
          minimum: 0
    TrafficProfile:
      type: string
      description: The packets of one exchange with a device.
      enum:
      - single_uplink
      - single_downlink
      - uplink_first
      - downlink_first
      - multiple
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
    Upgraded:
      type: object
      description: The outcome of raising the store's format.
      required:
      - previous_format
      - store_format
      properties:
        previous_format:
          type: integer
          description: The format before the request.
          minimum: 0
        store_format:
          type: integer
          description: The format afterwards.
          minimum: 0
    Warned_Applied:
      allOf:
      - type: object
        description: What has changed, or would change.
        required:
        - from_version
        - changes
        - secrets
        - unlisted_partners
        properties:
          from_version:
            type: integer
            description: The version that the changes were computed against.
            minimum: 0
          changes:
            type: array
            items:
              $ref: '#/components/schemas/Change'
            description: The partners and policies that differ.
          secrets:
            type: object
            description: The secrets of new partners. They cannot be read again.
            additionalProperties:
              type: string
            propertyNames:
              type: string
              description: The name of a partner, a policy or a token.
              pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$
          unlisted_partners:
            type: array
            items:
              $ref: '#/components/schemas/Name'
            description: The partners that exist, and that the request did not list.
      - type: object
        properties:
          warnings:
            type: array
            items:
              $ref: '#/components/schemas/Warning'
            description: What is allowed but probably not meant. It is absent if there is nothing.
      description: An answer, and any warnings that go with it.
    Warned_Partner:
      allOf:
      - type: object
        description: A partner and its SLA.
        required:
        - id
        - sla
        properties:
          id:
            $ref: '#/components/schemas/Name'
            description: The partner's `scsAsId`.
          sla:
            $ref: '#/components/schemas/Sla'
            description: What the partner may do.
          alerts:
            type: string
            description: Where its threshold alerts are posted. It is absent if the partner has no address.
      - type: object
        properties:
          warnings:
            type: array
            items:
              $ref: '#/components/schemas/Warning'
            description: What is allowed but probably not meant. It is absent if there is nothing.
      description: An answer, and any warnings that go with it.
    Warned_Policy:
      allOf:
      - allOf:
        - $ref: '#/components/schemas/Revision'
          description: The revision in force.
        - type: object
          required:
          - interfaces
          properties:
            interfaces:
              type: array
              items:
                $ref: '#/components/schemas/Interface'
              description: The policy interfaces that its module exports.
            features:
              type: array
              items:
                type: string
              description: The features that its module declares, if any. The built-in `rules` has `cel-rules`.
        description: A policy in the chain.
      - type: object
        properties:
          warnings:
            type: array
            items:
              $ref: '#/components/schemas/Warning'
            description: What is allowed but probably not meant. It is absent if there is nothing.
      description: An answer, and any warnings that go with it.
    Warned_Revision:
      allOf:
      - type: object
        description: One version of a policy. It never changes.
        required:
        - name
        - revision
        - previous
        - created_at
        - module
        - settings
        - partners
        - on_error
        - reuse
        - limits
        properties:
          name:
            $ref: '#/components/schemas/Name'
            description: The policy's name.
          revision:
            type: integer
            description: The revision's number.
            minimum: 0
          previous:
            type:
            - integer
            - 'null'
            description: The revision that a rollback leads to.
            minimum: 0
          created_at:
            $ref: '#/components/schemas/Time'
            description: When the revision was made.
          module:
            $ref: '#/components/schemas/Digest'
            description: The module that it runs.
          settings:
            $ref: '#/components/schemas/Settings'
            description: The settings that the module is given.
          partners:
            type:
            - array
            - 'null'
            items:
              $ref: '#/components/schemas/Name'
            description: The partners that it applies to, or null for all.
          on_error:
            $ref: '#/components/schemas/OnError'
            description: What a fault means for the request.
          reuse:
            type: boolean
            description: Whether instances are kept between one partner's requests.
          limits:
            $ref: '#/components/schemas/EffectiveLimits'
            description: What one call may use.
      - type: object
        properties:
          warnings:
            type: array
            items:
              $ref: '#/components/schemas/Warning'
            description: What is allowed but probably not meant. It is absent if there is nothing.
      description: An answer, and any warnings that go with it.
    Warned_Rollout:
      allOf:
      - type: object
        description: A rollout that is under way.
        required:
        - stage
        - candidate
        - before
        - canary
        - open_to
        - tally
        properties:
          stage:
            $ref: '#/components/schemas/Stage'
            description: Whether the candidate answers anybody.
          candidate:
            $ref: '#/components/schemas/Revision'
            description: The revision that is being tried.
          before:
            oneOf:
            - $ref: '#/components/schemas/Name'
              description: The policy that the candidate goes in front of.
            - type: 'null'
          canary:
            oneOf:
            - $ref: '#/components/schemas/EffectiveCanary'
              description: Whom the candidate answers, or null for a shadow.
            - type: 'null'
          open_to:
            type: array
            items:
              $ref: '#/components/schemas/Name'
            description: The partners that may try the candidate in their sandboxes.
          tally:
            $ref: '#/components/schemas/Tally'
            description: How the candidate has done.
      - type: object
        properties:
          warnings:
            type: array
            items:
              $ref: '#/components/schemas/Warning'
            description: What is allowed but probably not meant. It is absent if there is nothing.
      description: An answer, and any warnings that go with it.
    Warning:
      type: object
      description: Something that is allowed but probably not meant.
      required:
      - partner
      - policy
      - path
      - message
      properties:
        partner:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: Whose SLA it is about, if it is about one.
          - type: 'null'
        policy:
          oneOf:
          - $ref: '#/components/schemas/Name'
            description: The policy that it comes from or is about, if there is one.
          - type: 'null'
        path:
          type: string
          description: Where to look, such as `sla.limits[0].window`.
        message:
          type: string
          description: What is doubtful there.
  responses:
    Changed:
      description: '`PRECONDITION_FAILED`: `If-Match` or `If-None-Match` does not hold.'
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
    Conflict:
      description: '`CONFLICT`: the present state does not allow it, or another change is under way.'
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
    Invalid:
      description: '`INVALID_MSG_FORMAT`, `MANDATORY_IE_MISSING`, `MANDATORY_IE_INCORRECT`, `MODULE_REFUSED`, or `REJECTED_BY_POLICY` for settings or an SLA. `invalidParams` may say where.'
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
        - 401 `AUTHENTICATION_FAILED`: the token is missing, wrong or out of date. An address that
          keeps failing is answered late, with `Retry-After`.
        - 403 `ROLE_REQUIRED`, or `MODULE_UNTRUSTED` for a module that no trusted key has signed.
        - 408, 413 or 415: the body is too slow, too large, or of another media type. JSON may have 512 KiB.
        - 503 `SYSTEM_FAILURE`, as when the keys of a token's issuer are out of reach, or `NF_CONGESTION`.
      headers:
        Retry-After:
          $ref: '#/components/headers/RetryAfter'
      content:
        application/problem+json:
          schema:
            $ref: '#/components/schemas/Problem'
  headers:
    ETag:
      schema:
        type: string
        pattern: ^"[0-9a-f]+"$
      required: true
    RetryAfter:
      schema:
        type: string
      description: In seconds.
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: The content of `admin.token_file`, which is an admin's; a named token; or a JWT of the configured issuer.

openapi: 3.1.0
info:
  title: SCEF admin API
  version: '1'
  description: |
    The operator's API, on the admin listener. Each operation's `security` names the least role that
    may call it: `viewer`, then `policy-author`, then `admin`. Backups, notifications' bodies, refusals for want of a role,
    and all requests but reads go into the audit log, with any `?reason=`.

    A list is an array. A page of one has a `Link` header with `rel="next"` while there may be more.
    Devices, notifications, usage, decisions and the audit log always come in pages. The other lists come whole unless
    `limit` or `after` is given, and then a page also ends at about 1 MiB. A change takes no query parameter but `author` and `reason`.

    Answers may gain members, and their enumerations values. Every answer has a `Scef-Request-Id`
    header. The listener also serves the console's files under `/console`, which need no token.
    Schemas that partners see too are in `sandbox.yaml`. The guide is `docs/operator.md`.
servers: [{url: 'http://127.0.0.1:8081', description: The default `admin.listen`.}]

paths:
  /admin/v1/partners:
    get:
      operationId: listPartners
      summary: List all partners, by id
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The partners., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Partner'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/partners/{id}:
    parameters: [{$ref: '#/components/parameters/partner'}]
    get:
      operationId: getPartner
      summary: Show a partner; its ETag is a hash of its SLA
      security: [token: [viewer]]
      responses: {'200': {$ref: '#/components/responses/Partner'}, '400': {$ref: '#/components/responses/Invalid'}, '404': {$ref: '#/components/responses/NotFound'}, default: {$ref: '#/components/responses/Problem'}}
    put:
      operationId: putPartner
      summary: Add or change a partner
      security: [token: [admin]]
      parameters: &edit
        - {$ref: '#/components/parameters/author'}
        - {$ref: '#/components/parameters/reason'}
        - {$ref: '#/components/parameters/ifMatch'}
        - {$ref: '#/components/parameters/ifNoneMatch'}
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/PartnerChange'}}}}
      responses:
        '200': {$ref: '#/components/responses/Partner'}
        '201': {$ref: '#/components/responses/Partner'}
        '400': {$ref: '#/components/responses/Invalid'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}
    delete:
      operationId: deletePartner
      summary: Remove a partner and all that it has made, at the HSS and the PFDF too
      security: [token: [admin]]
      parameters: *edit
      responses:
        '412': {$ref: '#/components/responses/Changed'}
        '204': {description: Done.}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/partners/{id}/devices:
    get:
      operationId: listPartnerDevices
      summary: Show a page of a partner's devices, or search for one
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/partner'}, {$ref: '#/components/parameters/after'}, {name: name, in: query, schema: {$ref: 'sandbox.yaml#/components/schemas/DeviceName'}}]
      responses:
        '200': {description: One for each NIDD configuration., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Device'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/partners/{id}/notifications:
    get:
      operationId: listNotifications
      summary: List a page of a partner's waiting and abandoned notifications
      security: [token: [viewer]]
      parameters:
        - {$ref: '#/components/parameters/partner'}
        - {$ref: 'notifications.yaml#/components/parameters/state'}
        - {$ref: 'notifications.yaml#/components/parameters/resource'}
        - {$ref: 'notifications.yaml#/components/parameters/after'}
        - {$ref: 'notifications.yaml#/components/parameters/limit'}
      responses:
        '200': {$ref: 'notifications.yaml#/components/responses/Page'}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/partners/{id}/notifications/{notification}:
    parameters: &notification
      - {$ref: '#/components/parameters/partner'}
      - {name: notification, in: path, required: true, schema: {$ref: 'notifications.yaml#/components/schemas/NotificationId'}}
    get:
      operationId: getNotification
      summary: Fetch a notification with its body, which is audited
      security: [token: [admin]]
      responses:
        '200': {$ref: 'notifications.yaml#/components/responses/Whole'}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
    delete:
      operationId: deleteNotification
      summary: Delete an abandoned notification, or the first of a queue
      security: [token: [admin]]
      responses: &removal
        '204': {description: Done.}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: 'notifications.yaml#/components/responses/Conflict'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/partners/{id}/notifications/{notification}/skip:
    parameters: *notification
    post:
      operationId: skipNotification
      summary: Abandon the first of a queue, so that the next goes at once
      security: [token: [admin]]
      responses: *removal
  /admin/v1/partners/{id}/notifications/{notification}/resend:
    parameters: *notification
    post:
      operationId: resendNotification
      summary: Send an abandoned notification once more, or end the pause of one that waits
      security: [token: [admin]]
      responses:
        '202': {$ref: 'notifications.yaml#/components/responses/Hurried'}
        '204': {$ref: 'notifications.yaml#/components/responses/Delivered'}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '502': {$ref: 'notifications.yaml#/components/responses/NotAcknowledged'}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/modules:
    get:
      operationId: listModules
      summary: List all stored modules
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The modules., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/StoredModule'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
    post:
      operationId: uploadModule
      summary: Compile and store a Wasm component
      security: [token: [policy-author]]
      parameters: [{name: Scef-Signature, in: header, schema: {$ref: '#/components/schemas/Signature'}}]
      requestBody: {required: true, description: Up to `policy.max_module_bytes`., content: {application/wasm: {}}}
      responses: {'201': {$ref: '#/components/responses/Module'}, '400': {$ref: '#/components/responses/Invalid'}, default: {$ref: '#/components/responses/Problem'}}
  /admin/v1/modules/pull:
    post:
      operationId: pullModule
      summary: Fetch a module from an OCI registry, and compile and store it
      security: [token: [policy-author]]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Pull'}}}}
      responses:
        '201': {$ref: '#/components/responses/Module'}
        '400': {$ref: '#/components/responses/Invalid'}
        '502': {description: '`PULL_FAILED`.', content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/policies:
    get:
      operationId: listPolicies
      summary: List the chain, in order
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The policies in force., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Policy'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/policies/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getPolicy
      summary: Show a policy; its ETag is its revision
      security: [token: [viewer]]
      responses:
        '200': {description: The policy., headers: {ETag: {$ref: '#/components/headers/ETag'}}, content: {application/json: {schema: {$ref: '#/components/schemas/Policy'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
    put:
      operationId: putPolicy
      summary: Put a policy in force
      description: Repeating it makes no new revision. A change is refused during the policy's rollout.
      security: [token: [policy-author]]
      parameters: *edit
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Definition'}}}}
      responses:
        '200': {$ref: '#/components/responses/Revision'}
        '201': {$ref: '#/components/responses/Revision'}
        '400': {$ref: '#/components/responses/Invalid'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}
    delete:
      operationId: deletePolicy
      summary: Take a policy out of the chain; its revisions and history stay
      security: [token: [policy-author]]
      parameters: *edit
      responses:
        '204': {description: Done.}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/policies/{name}/revisions:
    get:
      operationId: listRevisions
      summary: List all of a policy's revisions, oldest first
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The revisions., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Revision'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/policies/{name}/history:
    get:
      operationId: getHistory
      summary: List all that has been done to a policy, oldest first
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The changes., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Event'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/policies/{name}/rollback:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: rollBack
      summary: End a policy's rollout or, with none, go back to the previous revision
      description: During a rollout, `If-Match` names the candidate. At the first revision it answers 409.
      security: [token: [policy-author]]
      parameters: *edit
      responses:
        '200': {description: The revision now in force., headers: {ETag: {$ref: '#/components/headers/ETag'}}, content: {application/json: {schema: {$ref: '#/components/schemas/Rollback'}}}}
        '204': {description: The rollout was of a new policy and so none is in force.}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/rollouts:
    get:
      operationId: listRollouts
      summary: List the rollout that is under way, if one is
      security: [token: [viewer]]
      responses:
        '200': {description: None or one., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Rollout'}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/policies/{name}/rollout:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getRollout
      summary: Show a rollout; its ETag is the candidate's revision
      security: [token: [viewer]]
      responses: {'200': {$ref: '#/components/responses/Rollout'}, '400': {$ref: '#/components/responses/Invalid'}, '404': {$ref: '#/components/responses/NotFound'}, default: {$ref: '#/components/responses/Problem'}}
    put:
      operationId: putRollout
      summary: Start or change a shadow or a canary
      description: It answers 409 during another policy's rollout.
      security: [token: [policy-author]]
      parameters: *edit
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Plan'}}}}
      responses:
        '200': {$ref: '#/components/responses/Rollout'}
        '201': {$ref: '#/components/responses/Rollout'}
        '400': {$ref: '#/components/responses/Invalid'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}
    delete:
      operationId: withdrawCandidate
      summary: End a rollout, and leave the chain as it is
      security: [token: [policy-author]]
      parameters: *edit
      responses:
        '204': {description: Done.}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/policies/{name}/promote:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: promoteCandidate
      summary: Put the candidate in force for everybody
      security: [token: [policy-author]]
      parameters: *edit
      responses:
        '200': {$ref: '#/components/responses/Revision'}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/decisions:
    get:
      operationId: listDecisions
      summary: List the latest decisions, oldest first
      description: Each next page has the decisions before those of the last. Keep the other parameters the same.
      security: [token: [viewer]]
      parameters:
        - {name: partner, in: query, schema: {$ref: 'sandbox.yaml#/components/schemas/Name'}}
        - {name: refused, in: query, description: Only refusals., schema: {type: boolean, default: false}}
        - {$ref: '#/components/parameters/limit'}
        - {$ref: '#/components/parameters/after'}
      responses:
        '200': {description: The decisions., content: {application/json: {schema: {$ref: '#/components/schemas/Decisions'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/decisions/{id}:
    get:
      operationId: explainRequest
      summary: Show one request's decisions
      security: [token: [viewer]]
      parameters: [{$ref: 'sandbox.yaml#/components/parameters/request'}]
      responses:
        '200': {description: The decisions and their SLAs., content: {application/json: {schema: {$ref: '#/components/schemas/Explanation'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/replay:
    post:
      operationId: replay
      summary: Put the logged questions to other rules
      description: It changes nothing. It answers 409 while another replay runs.
      security: [token: [policy-author]]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Replay'}}}}
      responses:
        '200': {description: What would have changed., content: {application/json: {schema: {$ref: '#/components/schemas/ReplayReport'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        '409': {$ref: '#/components/responses/Conflict'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/apply:
    post:
      operationId: apply
      summary: Set partners and the whole chain, all or nothing
      description: '`If-Match` takes the `from_version` of a dry run, in quotes. The body may have 32 MiB.'
      security: [token: [admin]]
      parameters: *edit
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Apply'}}}}
      responses:
        '200': {description: What has changed or would change., content: {application/json: {schema: {$ref: '#/components/schemas/Applied'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '409': {$ref: '#/components/responses/Conflict'}
        '412': {$ref: '#/components/responses/Changed'}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/usage:
    get:
      operationId: listUsage
      summary: List each partner's totals, by name
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/after'}, {$ref: '#/components/parameters/usageLimit'}]
      responses:
        '200': {description: A page., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Total'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/usage/{partner}:
    get:
      operationId: listDeviceUsage
      summary: List the totals of a partner's devices, by name
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/payer'}, {$ref: '#/components/parameters/after'}, {$ref: '#/components/parameters/usageLimit'}]
      responses:
        '200': {description: A page. It is empty for an unknown partner., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/DeviceTotal'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/usage/{partner}/{device}:
    get:
      operationId: getDeviceUsage
      summary: Show one device's totals
      security: [token: [viewer]]
      parameters:
        - {$ref: '#/components/parameters/payer'}
        - {name: device, in: path, required: true, description: At an IWK-SCEF it is an IMSI., schema: {$ref: 'sandbox.yaml#/components/schemas/DeviceName'}}
      responses:
        '200': {description: The totals., content: {application/json: {schema: {$ref: '#/components/schemas/DeviceTotal'}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        '404': {$ref: '#/components/responses/NotFound'}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/me:
    get:
      operationId: getOperator
      summary: Show whose the token is
      security: [token: [viewer]]
      responses:
        '200': {description: The caller., content: {application/json: {schema: {$ref: '#/components/schemas/Operator'}}}}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/tokens:
    get:
      operationId: listTokens
      summary: List the named tokens, without their text
      security: [token: [admin]]
      parameters: [{$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: At most 1000., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Token'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
    post:
      operationId: createToken
      summary: Issue a named token
      security: [token: [admin]]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/NewToken'}}}}
      responses: {'201': {$ref: '#/components/responses/Issued'}, '400': {$ref: '#/components/responses/Invalid'}, '409': {$ref: '#/components/responses/Conflict'}, default: {$ref: '#/components/responses/Problem'}}
  /admin/v1/tokens/{name}:
    delete:
      operationId: revokeToken
      summary: Revoke a token, and any that it replaced
      security: [token: [admin]]
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {'204': {description: Done.}, '400': {$ref: '#/components/responses/Invalid'}, '404': {$ref: '#/components/responses/NotFound'}, default: {$ref: '#/components/responses/Problem'}}
  /admin/v1/tokens/{name}/rotate:
    post:
      operationId: rotateToken
      summary: Replace a token with one of the same role and lifetime
      security: [token: [admin]]
      parameters: [{$ref: '#/components/parameters/name'}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Rotation'}}}}
      responses: {'200': {$ref: '#/components/responses/Issued'}, '400': {$ref: '#/components/responses/Invalid'}, '404': {$ref: '#/components/responses/NotFound'}, default: {$ref: '#/components/responses/Problem'}}
  /admin/v1/audit:
    get:
      operationId: getAuditLog
      summary: List what operators have done, latest first
      security: [token: [admin]]
      parameters:
        - {$ref: '#/components/parameters/after'}
        - {name: until, in: query, description: Only entries up to and including this time., schema: {type: string, format: date-time}}
        - {$ref: '#/components/parameters/limit'}
      responses:
        '200': {description: A page., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/AuditEntry'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/backup:
    get:
      operationId: backUp
      summary: Stream an archive of the store and the modules, for `scef import`
      security: [token: [admin]]
      responses:
        '200':
          description: JSON Lines, of which the schema is for each. An archive with no `end` line was cut short.
          content: {application/jsonl: {schema: {$ref: '#/components/schemas/ArchiveLine'}}}
        default: {$ref: '#/components/responses/Problem'}

  /admin/v1/peers:
    get:
      operationId: listPeers
      summary: List the Diameter peers
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The peers., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Peer'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/hosts:
    get:
      operationId: listHosts
      summary: List this host, and then the cluster's others that answer within a second
      security: [token: [viewer]]
      parameters: [{$ref: '#/components/parameters/pageLimit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200': {description: The hosts., content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Host'}}}}}
        '400': {$ref: '#/components/responses/Invalid'}
        default: {$ref: '#/components/responses/Problem'}
  /admin/v1/hosts/upgrade:
    post:
      operationId: upgradeStore
      summary: Raise the store's format to this host's, after which older releases refuse the store
      description: It is refused with 409 while a host that is present reads only an older format, or does not answer.
      security: [token: [admin]]
      responses:
        '200':
          description: The store has this host's format. It may have had it already.
          content: {application/json: {schema: {type: object, required: [previous_format, store_format], properties: {previous_format: {type: integer}, store_format: {type: integer}}}}}
        default: {$ref: '#/components/responses/Problem'}
  /metrics:
    get:
      operationId: getMetrics
      summary: Scrape this host's metrics
      security: [token: [viewer]]
      responses:
        '200': {description: Prometheus's text format 0.0.4., content: {text/plain: {schema: {type: string}}}}
        default: {$ref: '#/components/responses/Problem'}
  /healthz:
    get:
      operationId: checkHealth
      summary: Tell that the process serves; also on the T8 listener
      security: []
      responses: {'200': {description: It does., content: {text/plain: {schema: {const: "ok\n"}}}}}
  /readyz:
    get:
      operationId: checkReadiness
      summary: Tell whether the host should be given traffic; also on the T8 listener
      security: []
      responses:
        '200': {description: The store is sound and each dialled role has a peer., content: {text/plain: {schema: {const: "ready\n"}}}}
        '503': {description: Why not., content: {text/plain: {schema: {type: string}}}}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: The content of `admin.token_file`, which is an admin's; a named token; or a JWT of the configured issuer.
  parameters:
    partner: {name: id, in: path, required: true, description: The partner's `scsAsId`., schema: {$ref: 'sandbox.yaml#/components/schemas/Name'}}
    payer: {name: partner, in: path, required: true, description: At an IWK-SCEF it is a home realm., schema: {type: string}}
    name: {name: name, in: path, required: true, schema: {$ref: 'sandbox.yaml#/components/schemas/Name'}}
    author: {name: author, in: query, description: For a policy's history. It counts only with the token of `admin.token_file`., schema: {type: string, maxLength: 1000}}
    reason: {name: reason, in: query, description: For a policy's history and the audit log., schema: {type: string, maxLength: 1000}}
    ifMatch: {name: If-Match, in: header, description: ETags or `*`., schema: {type: string}}
    ifNoneMatch: {name: If-None-Match, in: header, description: ETags or `*`., schema: {type: string}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
    usageLimit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 1000}}
    pageLimit: {name: limit, in: query, description: Without this or `after` the whole list comes. With `after` alone it is 1000., schema: {type: integer, minimum: 1, maximum: 1000}}
    after: {name: after, in: query, description: As in the `Link` header of the page before. For usage it is that page's last name., schema: {type: string}}
  headers:
    ETag: {required: true, schema: {type: string, pattern: '^"[0-9a-f]+"$'}}
  responses:
    Partner: {description: The partner., headers: {ETag: {$ref: '#/components/headers/ETag'}}, content: {application/json: {schema: {$ref: '#/components/schemas/Partner'}}}}
    Revision: {description: The revision now in force., headers: {ETag: {$ref: '#/components/headers/ETag'}}, content: {application/json: {schema: {$ref: '#/components/schemas/Revision'}}}}
    Rollout: {description: The rollout., headers: {ETag: {$ref: '#/components/headers/ETag'}}, content: {application/json: {schema: {$ref: '#/components/schemas/Rollout'}}}}
    Module: {description: The module. It may have been there already., content: {application/json: {schema: {$ref: '#/components/schemas/Module'}}}}
    Issued: {description: The token. Its text cannot be had again., content: {application/json: {schema: {$ref: '#/components/schemas/IssuedToken'}}}}
    Invalid:
      description: |
        `INVALID_MSG_FORMAT`, `MANDATORY_IE_MISSING`, `MANDATORY_IE_INCORRECT`, `MODULE_REFUSED`, or
        `REJECTED_BY_POLICY` for settings or an SLA. `invalidParams` may say where.
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}
    NotFound: {$ref: 'sandbox.yaml#/components/responses/NotFound'}
    Conflict:
      description: '`CONFLICT`: the present state does not allow it, or another change is under way.'
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}
    Changed:
      description: '`PRECONDITION_FAILED`: `If-Match` or `If-None-Match` does not hold.'
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}
    Problem:
      description: |
        - 401 `AUTHENTICATION_FAILED`: the token is missing, wrong or out of date. An address that
          keeps failing is answered late, with `Retry-After`.
        - 403 `ROLE_REQUIRED`, or `MODULE_UNTRUSTED` for a module that no trusted key has signed.
        - 408, 413 or 415: the body is too slow, too large, or of another media type. JSON may have 512 KiB.
        - 503 `SYSTEM_FAILURE`, as when the keys of a token's issuer are out of reach, or `NF_CONGESTION`.
      headers: {Retry-After: {$ref: 'sandbox.yaml#/components/headers/RetryAfter'}}
      content: {application/problem+json: {schema: {$ref: 'sandbox.yaml#/components/schemas/Problem'}}}

  schemas:
    Digest: {type: string, pattern: '^sha256:[0-9a-f]{64}$'}
    Names: {type: array, items: {$ref: 'sandbox.yaml#/components/schemas/Name'}}
    Role: {enum: [viewer, policy-author, admin]}
    Signature: {type: string, contentEncoding: base64, description: An ECDSA P-256 signature or the bundle that cosign writes. Needed with `policy.trusted_keys`.}
    Settings: {type: object, additionalProperties: true, description: Up to 256 KiB that only the plugin interprets.}
    Interfaces:
      type: array
      items: {enum: [validate, prepare, authorize, nidd-duration, limits, delivery, pfd, cp-filter, priority]}
    Partner:
      type: object
      required: [id, sla]
      properties: {id: {$ref: 'sandbox.yaml#/components/schemas/Name'}, sla: {$ref: 'sandbox.yaml#/components/schemas/Sla'}}
    PartnerChange:
      description: A new partner needs `secret` and `sla`. For one that exists, what is left out stays.
      type: object
      additionalProperties: false
      dependentRequired: {overlap: [secret]}
      properties:
        secret: {type: string}
        sla: {$ref: 'sandbox.yaml#/components/schemas/Sla'}
        overlap: {$ref: 'sandbox.yaml#/components/schemas/Duration', description: How long the old secret and its tokens stay good.}
    Device:
      allOf: [{$ref: 'sandbox.yaml#/components/schemas/Device'}]
      required: [imsi, node]
      properties: {imsi: {type: string}, node: {type: [string, 'null'], description: The serving node.}}
    Module:
      type: object
      required: [digest, size, interfaces]
      properties: {digest: {$ref: '#/components/schemas/Digest'}, size: {type: integer}, interfaces: {$ref: '#/components/schemas/Interfaces'}}
    StoredModule:
      type: object
      required: [digest, size, policies]
      properties: {digest: {$ref: '#/components/schemas/Digest'}, size: {type: integer}, policies: {$ref: '#/components/schemas/Names', description: Those in force that use it.}}
    Pull:
      type: object
      required: [reference]
      additionalProperties: false
      properties:
        reference: {type: string, pattern: '^oci://', examples: ['oci://registry.example/policies/quota:1.0']}
        login: {type: string, description: '`user:password`. It is not kept.'}
        signature: {$ref: '#/components/schemas/Signature'}
    Limits:
      description: What one call to a policy may use.
      type: object
      additionalProperties: false
      properties:
        fuel: {type: integer, minimum: 1, maximum: 100000000000, default: 10000000}
        time: {$ref: 'sandbox.yaml#/components/schemas/Duration', default: 250ms, description: At most 5s.}
        memory_bytes: {type: integer, minimum: 1, maximum: 268435456, default: 67108864}
        result_bytes: {type: integer, minimum: 1, maximum: 16777216, default: 65536}
        log_bytes: {type: integer, minimum: 1, maximum: 1048576, default: 4096}
    Definition:
      description: A whole policy. What is left out takes its default, and not its last value.
      type: object
      required: [module]
      additionalProperties: false
      properties:
        name: {$ref: 'sandbox.yaml#/components/schemas/Name', description: Needed only where nothing else gives it.}
        module: {anyOf: [{$ref: '#/components/schemas/Digest'}, {enum: [standard, barring]}]}
        settings: {$ref: '#/components/schemas/Settings'}
        partners: {type: [array, 'null'], items: {$ref: 'sandbox.yaml#/components/schemas/Name'}, minItems: 1, description: By default all.}
        on_error: {enum: [deny, skip], default: deny}
        reuse: {type: boolean, default: false, description: Keep instances between one partner's requests.}
        limits: {$ref: '#/components/schemas/Limits'}
        before: {$ref: 'sandbox.yaml#/components/schemas/Name', description: The policy to go in front of. By default it keeps its place or goes last.}
    Revision:
      type: object
      required: [name, revision, previous, created_at, module, settings, partners, on_error, reuse, limits]
      properties:
        name: {$ref: 'sandbox.yaml#/components/schemas/Name'}
        revision: {type: integer}
        previous: {type: [integer, 'null'], description: Where a rollback leads.}
        created_at: {type: string, format: date-time}
        module: {$ref: '#/components/schemas/Digest'}
        settings: {$ref: '#/components/schemas/Settings'}
        partners: {type: [array, 'null'], items: {$ref: 'sandbox.yaml#/components/schemas/Name'}, description: Null is all.}
        on_error: {enum: [deny, skip]}
        reuse: {type: boolean}
        limits: {$ref: '#/components/schemas/Limits', required: [fuel, time, memory_bytes, result_bytes, log_bytes]}
    Policy:
      allOf: [{$ref: '#/components/schemas/Revision'}]
      required: [interfaces]
      properties: {interfaces: {$ref: '#/components/schemas/Interfaces'}}
    Rollback:
      allOf: [{$ref: '#/components/schemas/Revision'}]
      required: [withdrawn]
      properties: {withdrawn: {type: [integer, 'null'], description: The candidate's revision if a rollout was ended.}}
    Event:
      type: object
      required: [at, action, revision, author, reason]
      properties:
        at: {type: string, format: date-time}
        action: {enum: [set, move, rollback, remove, shadow, canary, promote, withdraw]}
        revision: {type: integer}
        author: {type: [string, 'null']}
        reason: {type: [string, 'null']}
    Canary:
      description: Whom the candidate answers, and when it is withdrawn. It needs `partners` or a `percent`.
      externalDocs: {url: '../rollouts.md#shadow-and-canary'}
      type: object
      additionalProperties: false
      properties:
        partners: {$ref: '#/components/schemas/Names'}
        percent: {type: number, minimum: 0, maximum: 100, default: 0}
        max_fault_percent: {type: number, minimum: 0, maximum: 100, default: 1}
        max_denial_percent: {type: number, minimum: 0, maximum: 100, default: 5}
        min_decisions: {type: integer, minimum: 1, default: 100}
    Plan:
      type: object
      additionalProperties: false
      properties:
        candidate: {$ref: '#/components/schemas/Definition', description: Without it the present one stays.}
        canary: {anyOf: [{$ref: '#/components/schemas/Canary'}, {type: 'null'}], description: Without it the candidate is a shadow.}
        open_to: {$ref: '#/components/schemas/Names', description: Partners that may try the candidate in their sandboxes. By default none.}
    Rollout:
      type: object
      required: [stage, candidate, before, canary, open_to, tally]
      properties:
        stage: {enum: [shadow, canary]}
        candidate: {$ref: '#/components/schemas/Revision'}
        before: {type: [string, 'null']}
        canary:
          anyOf: [{$ref: '#/components/schemas/Canary'}, {type: 'null'}]
          required: [partners, percent, max_fault_percent, max_denial_percent, min_decisions]
        open_to: {$ref: '#/components/schemas/Names'}
        tally:
          description: Since the rollout last changed, or the host started.
          type: object
          required: [decisions, faults, disagreements, added_denials, dropped, samples]
          properties:
            decisions: {type: integer}
            faults: {type: integer}
            disagreements: {type: integer}
            added_denials: {type: integer, description: Refusals that the chain in force would not have made.}
            dropped: {type: integer, description: Decisions that there was no time to compare.}
            samples: {type: array, items: {$ref: '#/components/schemas/Disagreement'}}
    Disagreement:
      type: object
      required: [id, at, partner, question, was, candidate]
      properties:
        id: {$ref: 'sandbox.yaml#/components/schemas/Id'}
        at: {type: string, format: date-time}
        partner: {$ref: 'sandbox.yaml#/components/schemas/Name'}
        question: {$ref: '#/components/schemas/Question'}
        was: {$ref: 'sandbox.yaml#/components/schemas/Answer'}
        candidate: {$ref: 'sandbox.yaml#/components/schemas/Answer'}
    Question:
      description: One member, which names the question. A group's `device` is `group NAME`.
      externalDocs: {url: '../policies.md#test-cases'}
      type: object
      minProperties: 1
      maxProperties: 1
      properties:
        authorize:
          type: object
          required: [api, action, device]
          properties: {api: {enum: [nidd, pfd, cp]}, action: {enum: [create, read, update, delete, downlink, uplink]}, device: {type: [string, 'null']}}
        nidd-duration: {type: object, required: [device, requested], properties: {device: {type: string}, requested: {type: [string, 'null'], format: date-time}}}
        meters:
          type: object
          required: [device, direction, size, exception_data]
          properties: {device: {type: string}, direction: {$ref: 'sandbox.yaml#/components/schemas/Direction'}, size: {type: integer}, exception_data: {type: boolean}}
        connection: {type: object, required: [device], properties: {device: {type: string}}}
        delivery:
          type: object
          required: [device, obstacle, size, priority, maximum_latency, preference]
          properties:
            device: {type: string}
            obstacle: {enum: [no-bearer, asleep]}
            size: {type: integer}
            priority: {type: [integer, 'null']}
            maximum_latency: {type: [string, 'null']}
            preference: {enum: [wait, refuse, trigger, null]}
        pfd:
          type: object
          required: [application, operation, pfds, allowed_delay]
          properties:
            application: {type: string}
            operation: {enum: [create, update, partial-update, remove]}
            pfds: {type: array, items: {$ref: '#/components/schemas/Pfd'}}
            allowed_delay: {type: [string, 'null']}
        cp-filter: {type: object, required: [device, sets], properties: {device: {type: string}, sets: {type: array, items: {$ref: 'sandbox.yaml#/components/schemas/CpSet'}}}}
        priority: {type: object, required: [procedure], properties: {procedure: {enum: [nidd-configuration, nidd-downlink, pfd, cp]}}}
    Pfd:
      type: object
      required: [id, flow_descriptions, urls, domain_names, domain_name_protocol]
      properties:
        id: {type: string}
        flow_descriptions: {type: array, items: {type: string}}
        urls: {type: array, items: {type: string}}
        domain_names: {type: array, items: {type: string}}
        domain_name_protocol: {type: [string, 'null']}
    Decision:
      externalDocs: {url: '../rollouts.md#the-decision-log'}
      type: object
      required: [id, at, partner, attributes, question, answer, reason, calls, chain, canary, sla, subscriber]
      properties:
        id: {$ref: 'sandbox.yaml#/components/schemas/Id', description: The request's. Its other decisions share it.}
        at: {type: string, format: date-time}
        partner: {$ref: 'sandbox.yaml#/components/schemas/Name'}
        attributes: {type: object, additionalProperties: {type: string}}
        question: {$ref: '#/components/schemas/Question'}
        answer: {$ref: 'sandbox.yaml#/components/schemas/Answer'}
        reason: {type: [string, 'null'], description: Why the answer or one of its meters refused the request.}
        calls:
          type: array
          items:
            type: object
            required: [policy, revision, fuel]
            properties: {policy: {$ref: 'sandbox.yaml#/components/schemas/Name'}, revision: {type: integer}, fuel: {type: integer}, log: {type: array, items: {type: string}}, fault: {type: string}}
        chain:
          description: The names and revisions of the chain that answered.
          type: array
          items: {type: object, required: [policy, revision], properties: {policy: {$ref: 'sandbox.yaml#/components/schemas/Name'}, revision: {type: integer}}}
        canary: {type: boolean}
        sla: {$ref: '#/components/schemas/Digest'}
        subscriber: {type: [string, 'null'], description: The IMSI whose meters a packet counts against.}
    Decisions:
      type: object
      required: [decisions, dropped]
      properties:
        decisions: {type: array, items: {$ref: '#/components/schemas/Decision'}}
        dropped: {type: integer, description: Those that could not be logged since the host started.}
        next: {type: [string, 'null'], description: What `after` must be for older decisions.}
    Explanation:
      type: object
      required: [decisions, slas]
      properties:
        decisions: {type: array, items: {$ref: '#/components/schemas/Decision'}}
        slas: {type: object, propertyNames: {$ref: '#/components/schemas/Digest'}, additionalProperties: {$ref: 'sandbox.yaml#/components/schemas/Sla'}}
    Slas: {type: object, propertyNames: {$ref: 'sandbox.yaml#/components/schemas/Name'}, additionalProperties: {$ref: 'sandbox.yaml#/components/schemas/Sla'}, description: By partner.}
    Replay:
      description: A `policy` alone means its candidate, or else its revision in force.
      type: object
      additionalProperties: false
      dependentRequired: {candidate: [policy], revision: [policy]}
      not: {required: [candidate, revision]}
      properties:
        policy: {$ref: 'sandbox.yaml#/components/schemas/Name'}
        candidate: {$ref: '#/components/schemas/Definition'}
        revision: {type: integer}
        slas: {$ref: '#/components/schemas/Slas'}
        partner: {$ref: 'sandbox.yaml#/components/schemas/Name', description: Only this partner's decisions.}
        since: {type: string, format: date-time, description: Earlier decisions only fill the meters.}
    ReplayReport:
      type: object
      required: [decisions, changed, changes, samples]
      properties:
        decisions: {type: integer}
        changed: {type: integer}
        changes:
          type: array
          items:
            type: object
            required: [partner, effect, reason, count]
            properties: {partner: {$ref: 'sandbox.yaml#/components/schemas/Name'}, effect: {enum: [refused, allowed, altered]}, reason: {type: string}, count: {type: integer}}
        samples: {type: array, items: {$ref: '#/components/schemas/Disagreement'}}
    Apply:
      type: object
      additionalProperties: false
      properties:
        partners: {$ref: '#/components/schemas/Slas', description: A partner that is not here is left alone.}
        policies:
          description: The whole chain, in order. Without it the chain is left alone.
          type: array
          items: {$ref: '#/components/schemas/Definition', required: [name], not: {required: [before]}}
        dry_run: {type: boolean, default: false}
    Applied:
      type: object
      required: [from_version, changes, secrets, unlisted_partners]
      properties:
        from_version: {type: integer}
        changes:
          type: array
          items:
            type: object
            required: [kind, name, action, differences]
            properties:
              kind: {enum: [partner, policy, chain]}
              name: {type: string}
              action: {enum: [add, change, remove]}
              differences:
                type: array
                items:
                  type: object
                  required: [path, from, to]
                  properties: {path: {type: string, description: Members joined by dots.}, from: true, to: true}
        secrets: {type: object, additionalProperties: {type: string}, description: Of new partners. They cannot be had again.}
        unlisted_partners: {$ref: '#/components/schemas/Names'}
    Total:
      description: Since the first start.
      type: object
      required: [partner, downlink_messages, downlink_bytes, uplink_messages, uplink_bytes, exception_count]
      properties:
        partner: {type: string}
        downlink_messages: {type: integer}
        downlink_bytes: {type: integer}
        uplink_messages: {type: integer}
        uplink_bytes: {type: integer}
        exception_count: {type: integer, description: The sum of the MO Exception Data Counters.}
    DeviceTotal:
      allOf: [{$ref: '#/components/schemas/Total'}]
      required: [device]
      properties: {device: {type: string}}
    Operator:
      type: object
      required: [name, role]
      properties: {name: {type: string}, role: {$ref: '#/components/schemas/Role'}}
    Token:
      allOf: [{$ref: '#/components/schemas/Operator'}]
      required: [issued_at, expires_at]
      properties: {issued_at: {type: string, format: date-time}, expires_at: {type: [string, 'null'], format: date-time}}
    IssuedToken:
      allOf: [{$ref: '#/components/schemas/Token'}]
      required: [token]
      properties: {token: {type: string}}
    NewToken:
      type: object
      required: [name, role]
      additionalProperties: false
      properties:
        name: {$ref: 'sandbox.yaml#/components/schemas/Name', not: {enum: [admin, scef]}}
        role: {$ref: '#/components/schemas/Role'}
        lifetime: {$ref: 'sandbox.yaml#/components/schemas/Duration', description: By default it never expires.}
    Rotation:
      type: object
      additionalProperties: false
      properties: {overlap: {$ref: 'sandbox.yaml#/components/schemas/Duration', default: 0s, description: How long the old token stays good.}}
    AuditEntry:
      type: object
      required: [id, at, operator, role, from, method, path, reason, status]
      properties:
        id: {$ref: 'sandbox.yaml#/components/schemas/Id'}
        at: {type: string, format: date-time}
        operator: {type: string}
        role: {$ref: '#/components/schemas/Role'}
        from: {type: string, description: An IP address.}
        method: {type: string}
        path: {type: string}
        reason: {type: [string, 'null']}
        status: {type: [integer, 'null'], description: Null while it is under way or if the host stopped meanwhile.}
    ArchiveLine:
      description: First `scef_archive`, then records and modules, and last `end`. Bytes are in base64.
      type: object
      minProperties: 1
      maxProperties: 1
      properties:
        scef_archive: {type: object, required: [version, format], properties: {version: {type: integer}, format: {type: integer}}}
        record:
          type: object
          required: [table, key, due, value]
          properties: {table: {type: string}, key: {type: string}, due: {type: [string, 'null'], format: date-time}, value: {type: string}}
        module:
          type: object
          required: [digest, wasm, signature]
          properties: {digest: {$ref: '#/components/schemas/Digest'}, wasm: {type: string}, signature: {type: [string, 'null']}}
        end: {type: object, required: [digest], properties: {digest: {$ref: '#/components/schemas/Digest', description: Of all the lines before.}}}
    Peer:
      type: object
      required: [host, realm, role, connected]
      properties:
        host: {type: string}
        realm: {type: string}
        role: {enum: [hss, mme, sgsn, sms-sc, iwk-scef, scef, relay]}
        connected: {type: boolean, description: To any host of the cluster.}
    Host:
      type: object
      required: [id, name, version, format, store_format, chain_version, policies, candidate, partner_count, links]
      properties:
        id: {type: string}
        name: {type: string, description: Its `diameter.host`.}
        version: {type: string}
        format: {type: integer, description: The newest stored format that it reads.}
        store_format: {type: integer, description: The format of the store that the hosts share.}
        chain_version: {type: integer}
        policies: {type: array, items: {$ref: '#/components/schemas/Serving'}}
        candidate: {anyOf: [{$ref: '#/components/schemas/Serving'}, {type: 'null'}]}
        partner_count: {type: integer}
        links: {type: array, items: {type: string}, description: The peers that it is connected to.}
    Serving:
      type: object
      required: [name, revision]
      properties: {name: {$ref: 'sandbox.yaml#/components/schemas/Name'}, revision: {type: integer}}

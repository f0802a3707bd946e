version: v2
lint:
  use:
    - STANDARD
    - COMMENTS
breaking:
  use:
    - FILE
  ignore:
    # Only nodes of one store format speak it, and they are released together.
    - cotree/v1/peer_service.proto

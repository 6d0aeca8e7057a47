version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  ignore:
    # These two keep their upstream package names, which the wire format depends on.
    - proto/google
    - proto/etcd
breaking:
  use:
    - FILE

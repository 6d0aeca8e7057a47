version: v2
plugins:
  - local: protoc-gen-es
    out: api
    opt: [target=dts, json_types=true, import_extension=js]

# Any replica that is ready. A standby answers a command with the leader's name in clearing-replicas.
apiVersion: v1
kind: Service
metadata:
  name: clearing
spec:
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
---
# The console, whose sign-ins live in one replica's memory.
apiVersion: v1
kind: Service
metadata:
  name: clearing-console
spec:
  sessionAffinity: ClientIP
  ports:
    - { name: https, port: 443, targetPort: https }
---
# A name for each replica. It resolves before the replica is ready, so a new leader is found at once.
apiVersion: v1
kind: Service
metadata:
  name: clearing-replicas
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
    - { name: https, port: 8443, targetPort: https }

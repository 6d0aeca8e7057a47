apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: clearing
spec:
  replicas: 3
  template:
    spec:
      # Never two on one node, and in different zones where there are any.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: clearing }
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: clearing }
      containers:
        - name: clearing
          envFrom:
            - configMapRef: { name: clearing-cluster }
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: { fieldPath: metadata.namespace }
            - name: CLEARING_CLUSTER__ADVERTISE_ADDRESS
              value: $(POD_NAME).clearing-replicas.$(POD_NAMESPACE).svc:50051
          volumeMounts:
            - { name: etcd, mountPath: /etc/clearing/etcd, readOnly: true }
      volumes:
        - name: etcd
          secret: { secretName: clearing-etcd, defaultMode: 0440 }

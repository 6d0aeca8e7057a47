apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: clearing
spec:
  serviceName: clearing-replicas
  replicas: 1
  # A replica may need a later one to catch up from, so none waits for another to start.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  template:
    spec:
      automountServiceAccountToken: false
      # The Services' own variables would start with CLEARING_, as settings do.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: clearing
          image: clearing-engine:0.1.0
          args: [serve, --config, /etc/clearing/settings/clearing.toml]
          ports:
            - name: grpc
              containerPort: 50051
            - name: https
              containerPort: 8443
          # The kubelet's gRPC probes cannot use TLS, so these go to the HTTPS listener.
          startupProbe:
            httpGet: { path: /livez, port: https, scheme: HTTPS }
            periodSeconds: 2
            # Half an hour, for rebuilding the index of a long journal.
            failureThreshold: 900
          livenessProbe:
            httpGet: { path: /livez, port: https, scheme: HTTPS }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: https, scheme: HTTPS }
            periodSeconds: 1
            failureThreshold: 2
          resources:
            # No limit on CPU: throttling a refit would hold up shifts and the lease too.
            requests: { cpu: "2", memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /var/lib/clearing }
            - { name: settings, mountPath: /etc/clearing/settings, readOnly: true }
            - { name: tls, mountPath: /etc/clearing/tls, readOnly: true }
            - { name: callers, mountPath: /etc/clearing/callers, readOnly: true }
      volumes:
        - name: settings
          configMap: { name: clearing-settings }
        - name: tls
          secret: { secretName: clearing-tls, defaultMode: 0440 }
        - name: callers
          secret: { secretName: clearing-callers, defaultMode: 0440 }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 100Gi }

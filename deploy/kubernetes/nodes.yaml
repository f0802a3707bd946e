# A StatefulSet, for stable names: a node that comes back under its name gets its maps back.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cotree
spec:
  serviceName: cotree-nodes
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: cotree
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cotree
    spec:
      automountServiceAccountToken: false
      # Or the Services would add variables that start with COTREE_.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: cotree
      containers:
        - name: cotree
          image: cotree:1.0.0
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: COTREE_ADVERTISE
              value: $(POD_NAME).cotree-nodes:7447
            - name: COTREE_STORE
              valueFrom:
                secretKeyRef:
                  name: cotree
                  key: store
            - name: COTREE_TOKENS
              value: /etc/cotree/tokens.toml
            - name: COTREE_TLS_CERT
              value: /etc/cotree/tls.crt
            - name: COTREE_TLS_KEY
              value: /etc/cotree/tls.key
            - name: COTREE_PEER_CA
              value: /etc/cotree/ca.crt
            - name: COTREE_PEER_NAME
              value: cotree
            - name: COTREE_METRICS_LISTEN
              value: 0.0.0.0:9447
            - name: COTREE_MEMORY_BUDGET
              value: "4294967296"
            # So that the largest map leaves room for others and for work.
            - name: COTREE_MAX_EDGES
              value: "5000000"
          ports:
            - name: grpc
              containerPort: 7447
            - name: metrics
              containerPort: 9447
          startupProbe:
            tcpSocket:
              port: 7447
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            exec:
              command: [python, /opt/cotree/probe.py, readiness]
            periodSeconds: 5
            timeoutSeconds: 5
            # A rollout waits 10 s here, while the maps move back. Beside Parallel, many versions of
            # Kubernetes ignore minReadySeconds.
            successThreshold: 3
            # So that a failover of the database does not take every node out of the Service.
            failureThreshold: 6
          livenessProbe:
            exec:
              command: [python, /opt/cotree/probe.py]
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests:
              cpu: "2"
              memory: 8Gi
            limits:
              memory: 8Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: secrets
              mountPath: /etc/cotree
              readOnly: true
      volumes:
        - name: secrets
          secret:
            secretName: cotree
            defaultMode: 0440
            items:
              - key: tokens.toml
                path: tokens.toml
              - key: tls.crt
                path: tls.crt
              - key: tls.key
                path: tls.key
              - key: ca.crt
                path: ca.crt
              - key: database-ca.crt
                path: database-ca.crt
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cotree
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: cotree

# For clients.
apiVersion: v1
kind: Service
metadata:
  name: cotree
spec:
  selector:
    app.kubernetes.io/name: cotree
  ports:
    - name: grpc
      port: 7447
      targetPort: grpc
---
# For the nodes. One may own maps before its first probe, so its name must resolve by then.
apiVersion: v1
kind: Service
metadata:
  name: cotree-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: cotree
  ports:
    - name: grpc
      port: 7447
    - name: metrics
      port: 9447

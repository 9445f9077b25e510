# First: kubectl create secret generic peersum-peer --from-file=invitation
# Then put rows.csv and b.txt on a volume claimed as peersum-peer-input, readable by user 10001.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: peersum-peer
spec:
  serviceName: peersum-peer
  replicas: 1  # a key can be joined only once
  podManagementPolicy: Parallel  # or a pod that is not ready would never be replaced
  selector:
    matchLabels: {app.kubernetes.io/name: peersum-peer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: peersum-peer}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch  # or every start would open up the secret files
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: init
          image: &image localhost/peersum  # push the image to your registry, and name it here
          command:
            - python
            - -c
            - |
              import os, sys
              os.path.exists("/data/peer/peer.toml") or os.execvp(sys.argv[1], sys.argv[1:])
            - peer
            - init
            - /input/rows.csv
            - --rhs=/input/b.txt  # tables: remove this line
            - --invitation=/secret/invitation
          env: &env
            - {name: PEERSUM_DIR, value: /data/peer}
            - {name: PEERSUM_LISTEN, value: "0.0.0.0:7401"}
            - {name: PEERSUM_METRICS, value: "0.0.0.0:9400"}
            - {name: PEERSUM_LOG_FORMAT, value: json}
            - {name: PEERSUM_BOOTSTRAP, value: "bootstrap.example.org:7400"}
            - {name: PEERSUM_ADVERTISE, value: "peer.example.org:7401"}  # the Service's address
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /data}
            - {name: secret, mountPath: /secret, readOnly: true}
            - {name: input, mountPath: /input, readOnly: true}
      containers:
        - name: peer
          image: *image
          command: [peer, start]
          env: *env
          securityContext: *confined
          ports:
            - {name: peersum, containerPort: 7401}
            - {name: metrics, containerPort: 9400}
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          volumeMounts:
            - {name: state, mountPath: /data}
      volumes:
        - name: input  # a Secret holds at most 1 MiB
          persistentVolumeClaim: {claimName: peersum-peer-input, readOnly: true}
        - name: secret
          secret: {secretName: peersum-peer, defaultMode: 288}  # 0440
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}  # room for two copies of the data, and the results
---
apiVersion: v1
kind: Service
metadata:
  name: peersum-peer
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/name: peersum-peer}
  ports:
    - {name: peersum, port: 7401, targetPort: peersum}

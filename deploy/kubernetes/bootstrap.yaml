# First: kubectl create configmap peersum-bootstrap --from-file=links.txt --from-file=owners.csv
# That holds at most 1 MiB. For larger files, make `input` below a claim, as in peer.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: peersum-bootstrap
spec:
  serviceName: peersum-bootstrap
  replicas: 1  # a key can be joined only once
  podManagementPolicy: Parallel  # or a pod that is not ready would never be replaced
  selector:
    matchLabels: {app.kubernetes.io/name: peersum-bootstrap}
  template:
    metadata:
      labels: {app.kubernetes.io/name: peersum-bootstrap}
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
              os.path.exists("/data/bootstrap/network.json") or os.execvp(sys.argv[1], sys.argv[1:])
            - bootstrap
            - init
            - solve  # tables: - tables
            - --topology=/input/links.txt  # tables: - --advertise=bootstrap.example.org:7400
            - --owners=/input/owners.csv  # tables: - --dictionary=/input/dictionary.json
          env: &env
            - {name: PEERSUM_DIR, value: /data/bootstrap}
            - {name: PEERSUM_LISTEN, value: "0.0.0.0:7400"}
            - {name: PEERSUM_METRICS, value: "0.0.0.0:9400"}
            - {name: PEERSUM_LOG_FORMAT, value: json}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /data}
            - {name: input, mountPath: /input, readOnly: true}
      containers:
        - name: bootstrap
          image: *image
          command: [bootstrap, start]
          env: *env
          securityContext: *confined
          ports:
            - {name: peersum, containerPort: 7400}
            - {name: metrics, containerPort: 9400}
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          volumeMounts:
            - {name: state, mountPath: /data}
      volumes:
        - name: input
          configMap: {name: peersum-bootstrap, optional: true}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: peersum-bootstrap
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/name: peersum-bootstrap}
  ports:
    - {name: peersum, port: 7400, targetPort: peersum}

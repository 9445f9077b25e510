# First: kubectl create secret generic peersum-keydealer --from-file=invitation
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: peersum-keydealer
spec:
  serviceName: peersum-keydealer
  replicas: 1  # a key can be joined only once
  podManagementPolicy: Parallel  # or a pod that is not ready would never be replaced
  selector:
    matchLabels: {app.kubernetes.io/name: peersum-keydealer}
  template:
    metadata:
      labels: {app.kubernetes.io/name: peersum-keydealer}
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
              os.path.exists("/data/keydealer/key.pem") or os.execvp(sys.argv[1], sys.argv[1:])
            - keydealer
            - init
            - --invitation=/input/invitation
          env: &env
            - {name: PEERSUM_DIR, value: /data/keydealer}
            - {name: PEERSUM_LISTEN, value: "0.0.0.0:7401"}
            - {name: PEERSUM_METRICS, value: "0.0.0.0:9400"}
            - {name: PEERSUM_LOG_FORMAT, value: json}
            - {name: PEERSUM_BOOTSTRAP, value: "bootstrap.example.org:7400"}
            - {name: PEERSUM_ADVERTISE, value: "dealer.example.org:7401"}  # the Service's address
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /data}
            - {name: input, mountPath: /input, readOnly: true}
      containers:
        - name: keydealer
          image: *image
          command: [keydealer, start]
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
        - name: input
          secret: {secretName: peersum-keydealer, defaultMode: 288}  # 0440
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
  name: peersum-keydealer
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/name: peersum-keydealer}
  ports:
    - {name: peersum, port: 7401, targetPort: peersum}

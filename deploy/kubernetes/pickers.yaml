# Change `replicas` and the number after the slash in --shard together. It needs Kubernetes 1.28.
apiVersion: v1
kind: Service
metadata:
  name: onsetd-picker
spec:
  clusterIP: None
  # The page and the metrics matter most when a daemon is not ready.
  publishNotReadyAddresses: true
  selector: {app: onsetd, role: pick}
  ports:
    - {name: http, port: 8320}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: onsetd-picker
spec:
  serviceName: onsetd-picker
  replicas: 4
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: onsetd, role: pick}
  template:
    metadata:
      labels: {app: onsetd, role: pick}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 70
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: onsetd
          image: onsetd
          args: [run, /etc/onsetd/onsetd.toml, --role, pick, --shard, "$(POD_INDEX)/4"]
          env:
            - name: ONSETD_INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_INDEX
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          envFrom:
            - secretRef: {name: onsetd}
          ports:
            - {name: http, containerPort: 8320}
          # Equal requests and limits let a static CPU manager give it a core of its own.
          resources:
            requests: {cpu: "1", memory: 1536Mi}
            limits: {cpu: "1", memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          volumeMounts:
            - {name: settings, mountPath: /etc/onsetd, readOnly: true}
            - {name: data, mountPath: /var/lib/onsetd}
      volumes:
        - name: settings
          configMap: {name: onsetd}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}

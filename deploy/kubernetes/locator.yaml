# One locator. While it is away, the broker keeps its messages.
apiVersion: v1
kind: Service
metadata:
  name: onsetd-locator
spec:
  clusterIP: None
  # The page and the metrics matter most when a daemon is not ready.
  publishNotReadyAddresses: true
  selector: {app: onsetd, role: locate}
  ports:
    - {name: http, port: 8320}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: onsetd-locator
spec:
  serviceName: onsetd-locator
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: onsetd, role: locate}
  template:
    metadata:
      labels: {app: onsetd, role: locate}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: onsetd
          image: onsetd
          args: [run, /etc/onsetd/onsetd.toml, --role, locate]
          env:
            - name: ONSETD_INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          envFrom:
            - secretRef: {name: onsetd}
          ports:
            - {name: http, containerPort: 8320}
          # Equal requests and limits let a static CPU manager give it a core of its own.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 2Gi}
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

# One service under Kubernetes. It has never been started.
#
# Use one StatefulSet of one replica for each group of reactors. It ends the old pod before it
# starts the new one. A Deployment starts a second pod during a rolling update, and even with
# Recreate after an eviction: two writers on one pump. Never force-delete the pod of a node that
# may still be running.
#
# Do not use /readyz as a readiness probe. It fails while any one plant is out of reach, which
# would take the page, and its stop button, away from all the others.
#
# Add a headless Service named east, put the names under which people reach it in allowed_hosts,
# and scrape the pods as the job digester. Reach a serial line through a gateway, as "rtu+tcp://".
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: east }
spec:
  replicas: 1
  serviceName: east
  selector:
    matchLabels: { app: digester, group: east }
  template:
    metadata:
      labels: { app: digester, group: east }
    spec:
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: controller
          image: digester-control:1   # as you have built and pushed it
          ports: [{ name: http, containerPort: 8000 }]
          resources:
            requests: { cpu: "1", memory: 300Mi }   # no CPU limit: throttling makes scans late
          # Unlike httpGet, this asks in HTTP or HTTPS, whichever the config has.
          startupProbe:
            exec: &probe
              command: [python, -m, controller_service.serving.probe, "127.0.0.1:8000"]
            timeoutSeconds: 5
            failureThreshold: 12
          livenessProbe: { exec: *probe, timeoutSeconds: 5 }
          volumeMounts:
            - { name: config, mountPath: /etc/digester }
            - { name: secrets, mountPath: /secrets }
            - { name: data, mountPath: /data }
      volumes:
        - { name: config, configMap: { name: east } }                 # key: config.toml
        - { name: secrets, secret: { secretName: digester-tokens } }  # key: prometheus-token
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOncePod]
        resources: { requests: { storage: 10Gi } }

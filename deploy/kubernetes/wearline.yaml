# Three instances on a Kafka cluster, an MQTT broker and an S3 bucket that you already have.
# Put their addresses in settings.yaml and your registry's image here, then:
#   kubectl create secret generic wearline --from-env-file=secrets.env
#   kubectl apply --filename deploy/kubernetes
# secrets.env sets each ${NAME} that settings.yaml reads.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: wearline
  labels: &labels
    app.kubernetes.io/name: wearline
spec:
  # Each instance keeps its identity, and so its MQTT session, in data_dir.
  replicas: 3
  serviceName: wearline-instances
  podManagementPolicy: Parallel
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: wearline
          image: wearline:0.1.0
          envFrom:
            - secretRef:
                name: wearline
          ports:
            - name: http
              containerPort: 8080
          # A restart would not bring back a broker that is away.
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            timeoutSeconds: 5
            failureThreshold: 6
          # Not /readyz: that fails on every pod at once while the MQTT broker is away.
          readinessProbe:
            httpGet:
              path: /readyz/http
              port: http
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: settings
              mountPath: /etc/wearline
              readOnly: true
            - name: data
              mountPath: /var/lib/wearline
            - name: scratch
              mountPath: /tmp
      volumes:
        - name: settings
          configMap:
            name: wearline
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
---
# The pages and the API. Any instance shows the whole plant.
apiVersion: v1
kind: Service
metadata:
  name: wearline
spec:
  selector:
    app.kubernetes.io/name: wearline
  ports:
    - name: http
      port: 8080
      targetPort: http
---
# Every instance, ready or not, for Prometheus to scrape.
apiVersion: v1
kind: Service
metadata:
  name: wearline-instances
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: wearline
  ports:
    - name: http
      port: 8080
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wearline
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: wearline

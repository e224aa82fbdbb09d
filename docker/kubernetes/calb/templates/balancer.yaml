{{- $name := include "calb.name" . }}
{{- $component := list . "balancer" }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-balancer
  labels: {{- include "calb.labels" $component | nindent 4 }}
data:
  balancer.toml: {{ include "calb.balancerFile" . | quote }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-balancer
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  replicas: {{ .Values.balancer.replicas }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: {{- include "calb.labels" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "calb.labels" $component | nindent 8 }}
      annotations:
        # A change of the file replaces the pods.
        checksum/config: {{ include "calb.balancerFile" . | sha256sum }}
    spec:
      {{- include "calb.pod" (list . 10001) | nindent 6 }}
      {{- include "calb.spread" $component | nindent 6 }}
      terminationGracePeriodSeconds: 45
      containers:
        - name: balancer
          {{- include "calb.container" . | nindent 10 }}
          args:
            - balancer
            - --listen=0.0.0.0:8080
            - --admin-listen=0.0.0.0:8081
            - --config=/etc/calb/balancer.toml
            - {{ printf "--policy=%s" .Values.balancer.policy | quote }}
            - --threads={{ .Values.balancer.threads }}
          env:
            - {{- include "calb.tokenVariable" . | nindent 14 }}
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 8081 }
          readinessProbe:
            httpGet: { path: /ready, port: admin }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /metrics, port: admin }
            timeoutSeconds: 5
          lifecycle:
            # Nodes go on sending connections for a moment after a pod is told to stop.
            preStop:
              exec: { command: [sleep, "5"] }
          resources: {{ toJson .Values.balancer.resources }}
          volumeMounts:
            - { name: config, mountPath: /etc/calb, readOnly: true }
      volumes:
        - name: config
          configMap: { name: {{ $name }}-balancer }
---
# Where visitors connect.
apiVersion: v1
kind: Service
metadata:
  name: {{ quote $name }}
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  type: {{ .Values.balancer.service.type }}
  selector: {{- include "calb.labels" $component | nindent 4 }}
  ports:
    - { name: http, port: {{ .Values.balancer.service.port }}, targetPort: http }
---
# Where members find every balancer. A balancer is ready only once it has members, so this must
# name those that are not ready too.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-balancers
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "calb.labels" $component | nindent 4 }}
  ports:
    - { name: admin, port: 8081, targetPort: admin }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}-balancer
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "calb.labels" $component | nindent 6 }}

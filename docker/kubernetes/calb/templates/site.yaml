{{- if .Values.site.enabled }}
{{- $name := include "calb.name" . }}
{{- $component := list . "site" }}
# A StatefulSet, because the balancers place keys by a member's name. A pod that comes back under
# its old name gets its old share, and loads the keys that its last process held.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}-site
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  replicas: {{ .Values.site.replicas }}
  serviceName: {{ $name }}-site
  podManagementPolicy: Parallel
  # An upgrade waits this long after each pod, so that every balancer has heard from it.
  minReadySeconds: 3
  selector:
    matchLabels: {{- include "calb.labels" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "calb.labels" $component | nindent 8 }}
    spec:
      {{- include "calb.pod" (list . 10001) | nindent 6 }}
      {{- include "calb.databaseVolumes" . | nindent 6 }}
      {{- include "calb.spread" $component | nindent 6 }}
      # SIGTERM makes a server drain, which takes less than this.
      terminationGracePeriodSeconds: 30
      initContainers:
        - name: wait-for-data
          {{- include "calb.container" . | nindent 10 }}
          command: [sh, -c, "until calb seed --check; do sleep 1; done"]
          env:
            {{- include "calb.databaseVariables" . | nindent 12 }}
          {{- include "calb.databaseMounts" . | nindent 10 }}
          resources: {{ toJson .Values.site.resources }}
      containers:
        - name: appserver
          {{- include "calb.container" . | nindent 10 }}
          args:
            - appserver
            - --listen=0.0.0.0:3000
            - --admin-listen=0.0.0.0:3001
            - --balancers-by-dns=http://{{ $name }}-balancers:8081
            - {{ printf "--cache-size=%s" (include "calb.text" .Values.site.cacheSize) | quote }}
            - --threads={{ .Values.site.threads }}
            {{- if .Values.site.cooperative }}
            - --cooperative
            {{- end }}
            {{- include "calb.texts" .Values.site.extraArgs | nindent 12 }}
          env:
            - name: CALB_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - {{- include "calb.tokenVariable" . | nindent 14 }}
            {{- include "calb.databaseVariables" . | nindent 12 }}
          {{- include "calb.databaseMounts" . | nindent 10 }}
          ports:
            - { name: http, containerPort: 3000 }
            - { name: admin, containerPort: 3001 }
          startupProbe:
            httpGet: { path: /, port: http }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /, port: http }
            timeoutSeconds: 5
          resources: {{ toJson .Values.site.resources }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-site
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "calb.labels" $component | nindent 4 }}
  ports:
    - { name: http, port: 3000, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}-site
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "calb.labels" $component | nindent 6 }}
{{- end }}

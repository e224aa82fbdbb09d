{{- if .Values.site.enabled }}
{{- $component := list . "seed" }}
# A Job cannot be changed, so each revision has its own. It migrates the database, and loads it
# only if it is empty.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "calb.name" . }}-seed-{{ .Release.Revision }}
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  template:
    metadata:
      labels: {{- include "calb.labels" $component | nindent 8 }}
    spec:
      {{- include "calb.pod" (list . 10001) | nindent 6 }}
      {{- include "calb.databaseVolumes" . | nindent 6 }}
      restartPolicy: Never
      {{- if include "calb.runsPostgres" . }}
      initContainers:
        - name: wait-for-postgres
          {{- include "calb.container" . | nindent 10 }}
          command:
            - timeout
            - "600"
            - bash
            - -c
            - until (</dev/tcp/{{ include "calb.name" . }}-postgres/5432); do sleep 1; done
          resources: {{ toJson .Values.jobs.resources }}
      {{- end }}
      containers:
        - name: seed
          {{- include "calb.container" . | nindent 10 }}
          args: [seed, --if-empty, {{ printf "--scale=%s" .Values.site.scale | quote }}]
          env:
            {{- include "calb.databaseVariables" . | nindent 12 }}
          {{- include "calb.databaseMounts" . | nindent 10 }}
          resources: {{ toJson .Values.jobs.resources }}
{{- end }}

{{- $name := include "calb.name" . }}
{{- if not .Values.token.existingSecret }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-token
  labels: {{- include "calb.labels" (list . "balancer") | nindent 4 }}
data:
  token: {{ include "calb.keptSecret" (list . (printf "%s-token" $name) "token") | b64enc | quote }}
{{- end }}
{{- if and .Values.site.enabled (not .Values.database.existingSecret) }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-database
  labels: {{- include "calb.labels" (list . "site") | nindent 4 }}
  {{- if include "calb.runsPostgres" . }}
  annotations:
    # The database's volume outlives the release, and a later one needs its password.
    helm.sh/resource-policy: keep
  {{- end }}
data:
  {{- if .Values.database.url }}
  url: {{ .Values.database.url | b64enc | quote }}
  {{- else }}
  {{- $kept := include "calb.keptSecret" (list . (printf "%s-database" $name) "password") }}
  {{- $password := .Values.postgres.password | default $kept }}
  {{- if not (kindIs "string" $password) }}
  {{- fail "postgres.password was not read as text. Put it in quotes, or use --set-string." }}
  {{- end }}
  {{- /* Only in a URL's query does + stand for a space. */}}
  {{- $escaped := urlquery $password | replace "+" "%20" }}
  password: {{ $password | b64enc | quote }}
  url: {{ printf "postgres://rubis:%s@%s-postgres/rubis" $escaped $name | b64enc | quote }}
  {{- end }}
{{- end }}

{{/* What every object's name starts with. It leaves room for the longest suffix within 52 characters. */}}
{{- define "calb.name" -}}
{{ .Release.Name | trunc 38 | trimSuffix "-" }}
{{- end }}

{{/*
A value as text. YAML reads an unquoted 20261225 as a float, which Helm would print as 2.0261225e+07.
*/}}
{{- define "calb.text" -}}
{{- if not (kindIs "float64" .) -}}
{{ toString . }}
{{- else if lt . 1e15 -}}
{{ toJson . }}
{{- else -}}
{{ fail (printf "YAML read a value as the number %v, which may have lost digits. Put it in quotes." .) }}
{{- end -}}
{{- end }}

{{/* The items of a list, as a YAML list of texts. */}}
{{- define "calb.texts" -}}
{{- range . }}
- {{ include "calb.text" . | quote }}
{{- end }}
{{- end }}

{{/* The labels of one component. It takes a list of the root context and the component's name. */}}
{{- define "calb.labels" -}}
app.kubernetes.io/name: calb
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* The settings that all pods share. It takes a list of the root context and the user's id. */}}
{{- define "calb.pod" -}}
automountServiceAccountToken: false
# A Service named calb-… would otherwise set variables that look like our own.
enableServiceLinks: false
imagePullSecrets: {{ toJson (first .).Values.imagePullSecrets }}
securityContext:
  runAsNonRoot: true
  runAsUser: {{ last . }}
  runAsGroup: {{ last . }}
  fsGroup: {{ last . }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
{{- end }}

{{/* The settings that all containers of our image share. */}}
{{- define "calb.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (include "calb.text" .Values.image.tag) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* Prefers a node that has no pod of this component yet. It takes what calb.labels takes. */}}
{{- define "calb.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "calb.labels" . | nindent 8 }}
{{- end }}

{{- define "calb.tokenVariable" -}}
name: CALB_TOKEN
valueFrom:
  secretKeyRef:
    name: {{ include "calb.text" (.Values.token.existingSecret | default (printf "%s-token" (include "calb.name" .))) | quote }}
    key: token
{{- end }}

{{- define "calb.databaseVariables" -}}
- name: CALB_DATABASE_URL
  valueFrom:
    secretKeyRef:
      name: {{ include "calb.text" (.Values.database.existingSecret | default (printf "%s-database" (include "calb.name" .))) | quote }}
      key: url
{{- if .Values.database.caSecret }}
# Unlike sslrootcert, this replaces the public roots, whose certificates would pass for verify-ca.
- { name: SSL_CERT_FILE, value: /etc/calb/database/ca.crt }
{{- end }}
{{- end }}

{{/* For a container that has those variables. */}}
{{- define "calb.databaseMounts" -}}
{{- if .Values.database.caSecret -}}
volumeMounts:
  - { name: database-ca, mountPath: /etc/calb/database, readOnly: true }
{{- end }}
{{- end }}

{{/* For that container's pod. The Secret may also hold the CA's key, which stays out. */}}
{{- define "calb.databaseVolumes" -}}
{{- with .Values.database.caSecret -}}
volumes:
  - name: database-ca
    secret:
      secretName: {{ include "calb.text" . | quote }}
      items: [{ key: ca.crt, path: ca.crt }]
{{- end }}
{{- end }}

{{/* This is empty unless the chart runs its own PostgreSQL. */}}
{{- define "calb.runsPostgres" -}}
{{ if and .Values.site.enabled (not .Values.database.url) (not .Values.database.existingSecret) }}yes{{ end }}
{{- end }}

{{/*
The value that an installed Secret has, or else a random one, so that an upgrade keeps it. It takes
a list of the root context, the Secret's name and the key.
*/}}
{{- define "calb.keptSecret" -}}
{{- $installed := lookup "v1" "Secret" (first .).Release.Namespace (index . 1) -}}
{{ dig "data" (last .) "" $installed | b64dec | default (randAlphaNum 32) }}
{{- end }}

{{/* The balancer's file. Each backend's name stands for a server at every one of its addresses. */}}
{{- define "calb.balancerFile" -}}
{{ .Values.balancer.config }}
{{ range .Values.balancer.backends }}
[[backends]]
address = {{ quote . }}
resolve = "all"
{{ end }}
{{- end }}

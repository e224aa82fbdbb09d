{{- if include "calb.runsPostgres" . }}
{{- $name := include "calb.name" . }}
{{- $component := list . "postgres" }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}-postgres
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  serviceName: {{ $name }}-postgres
  selector:
    matchLabels: {{- include "calb.labels" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "calb.labels" $component | nindent 8 }}
    spec:
      {{- include "calb.pod" (list . (int .Values.postgres.runAsUser)) | nindent 6 }}
      containers:
        - name: postgres
          image: {{ .Values.postgres.image | quote }}
          imagePullPolicy: {{ .Values.postgres.pullPolicy | default "IfNotPresent" }}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          args: [postgres, -c, shared_buffers=256MB, -c, max_connections=300]
          env:
            - { name: POSTGRES_USER, value: rubis }
            - { name: POSTGRES_DB, value: rubis }
            # PostgreSQL must own its directory, and the root of a volume belongs to root.
            - { name: PGDATA, value: /volume/data }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ $name }}-database, key: password }
          ports:
            - { name: postgres, containerPort: 5432 }
          readinessProbe:
            # Over TCP, which the image's temporary server for its first start does not offer.
            exec: { command: [pg_isready, -h, 127.0.0.1, -U, rubis] }
            periodSeconds: 2
            timeoutSeconds: 5
          resources: {{ toJson .Values.postgres.resources }}
          volumeMounts:
            - { name: data, mountPath: /volume }
            - { name: shared-memory, mountPath: /dev/shm }
      volumes:
        - name: shared-memory
          emptyDir: { medium: Memory, sizeLimit: 256Mi }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.postgres.storageClass }}
        storageClassName: {{ include "calb.text" . | quote }}
        {{- end }}
        resources:
          requests: { storage: {{ .Values.postgres.storage }} }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-postgres
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "calb.labels" $component | nindent 4 }}
  ports:
    - { name: postgres, port: 5432, targetPort: postgres }
{{- end }}

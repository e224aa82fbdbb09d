{{- if .Values.site.enabled }}
{{- $name := include "calb.name" . }}
{{- $component := list . "compare" }}
# This never runs by itself. It is the pattern for `kubectl create job --from`.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ $name }}-compare
  labels: {{- include "calb.labels" $component | nindent 4 }}
spec:
  suspend: true
  schedule: "@yearly"
  jobTemplate:
    spec:
      backoffLimit: 0
      template:
        metadata:
          labels: {{- include "calb.labels" $component | nindent 12 }}
        spec:
          {{- include "calb.pod" (list . 10001) | nindent 10 }}
          restartPolicy: Never
          containers:
            # The policy is switched on one balancer, so the load must go to that same one.
            - name: compare
              {{- include "calb.container" . | nindent 14 }}
              command:
                - bash
                - -c
                - |
                  mkfifo /shared/running 2>/dev/null
                  exec 3>/shared/running
                  read -r balancer _ < <(getent ahostsv4 {{ $name }}-balancers)
                  exec calb compare --cluster "http://${balancer:?no balancer runs}:8081" \
                    --url "http://$balancer:8080" --out /shared/results "$@"
                - compare
              args: {{- include "calb.texts" .Values.compare.args | nindent 16 }}
              env:
                - {{- include "calb.tokenVariable" . | nindent 18 }}
              resources: {{ toJson .Values.jobs.resources }}
              volumeMounts:
                - { name: shared, mountPath: /shared }
            # Files cannot be copied from a pod that has ended, but its log can still be read.
            # The pipe closes however the comparison ends, so its results are never left behind.
            - name: report
              {{- include "calb.container" . | nindent 14 }}
              command:
                - bash
                - -c
                - |
                  trap '' TERM
                  mkfifo /shared/running 2>/dev/null
                  cat /shared/running
                  mkdir -p /shared/results
                  tar -C /shared/results -cz . | base64
              resources: {{ toJson .Values.jobs.resources }}
              volumeMounts:
                - { name: shared, mountPath: /shared }
          volumes:
            - { name: shared, emptyDir: {} }
{{- end }}

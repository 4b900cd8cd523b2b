# A nightly matching in one pod, with the embedded Redis: see docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: fewpass-job
data:
  job.toml: |
    name = "nightly"
    input = "s3://logs/edges/{date}/"
    output = "s3://results/matching/{date}/"
    timezone = "UTC"
    date_offset_days = -1
    workers = 4
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: fewpass
spec:
  schedule: "15 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 3
      # Every attempt ends before midnight, and so works on the same {date}.
      activeDeadlineSeconds: 43200
      podFailurePolicy:
        rules:
          # Bad input stays bad. Exit code 3, a failure of storage or Redis, is tried again.
          - action: FailJob
            onExitCodes: {containerName: fewpass, operator: In, values: [2]}
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: fewpass
              image: registry.example.com/fewpass:0.1.0
              command: [fewpass, job, /etc/fewpass/job.toml]
              envFrom:
                - secretRef: {name: fewpass, optional: true}
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: job, mountPath: /etc/fewpass, readOnly: true}
                - {name: scratch, mountPath: /tmp}
          volumes:
            - name: job
              configMap: {name: fewpass-job}
            - name: scratch
              emptyDir: {}

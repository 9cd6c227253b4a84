# Retrain every night in one pod, in local mode. It meets the `restricted` pod security level.
# The volume holds retraining.toml, the data and the store. To keep those in a bucket, give --config its s3:// URI,
# put the AWS_* variables in the Secret `foldwise`, and make the volume an emptyDir.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: foldwise-retrain
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2 # a retry resumes from the checkpoints
      podFailurePolicy:
        rules:
          - action: FailJob # bad input and a rejected candidate would only happen again
            onExitCodes: { operator: In, values: [2, 3] }
      template:
        spec:
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: retrain
              image: foldwise:0.1.0 # without a tag, Kubernetes would look in a registry every time
              args: [retrain, --config, /data/retraining.toml, --master, "local[2,3]", --json]
              env:
                - { name: FOLDWISE_CACHE, value: /data/.kernels }
                - { name: SPARK_DRIVER_MEMORY, value: 1536m }
              envFrom:
                - secretRef: { name: foldwise, optional: true }
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: { drop: [ALL] }
              resources: # without limits, a LimitRange would supply its own, which may be below the requests
                requests: { cpu: "2", memory: 8Gi, ephemeral-storage: 20Gi }
                limits: { cpu: "2", memory: 8Gi, ephemeral-storage: 20Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: foldwise }

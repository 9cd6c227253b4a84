# Retrain every night in one pod, in local mode. The volume holds retraining.toml, the data and the store.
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
          securityContext: { fsGroup: 1000 }
          containers:
            - name: retrain
              image: foldwise:0.1.0 # without a tag, Kubernetes would look in a registry every time
              args: [retrain, --config, /data/retraining.toml, --master, "local[2,3]", --json]
              env:
                - { name: FOLDWISE_CACHE, value: /data/.kernels }
                - { name: SPARK_DRIVER_MEMORY, value: 1536m }
              resources:
                requests: { cpu: "2", memory: 8Gi, ephemeral-storage: 20Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: foldwise }

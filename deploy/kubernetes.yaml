# Splits one live run over the pods of an Indexed Job. Set the image, the server and the load, and
# put the trace on a ReadWriteMany volume claimed as replay-data. Then:
#
#   sed "s/START_AT/$(($(date +%s) + 120))/" deploy/kubernetes.yaml | kubectl create -f -
#
# When the job has ended, run this where the volume is mounted: replay merge /data/shard-*.csv
apiVersion: batch/v1
kind: Job
metadata:
  generateName: replay-
spec:
  completionMode: Indexed
  # Keep these two and JOB_COMPLETIONS equal: all shards must run at once.
  completions: 3
  parallelism: 3
  # A shard that ran again would send its requests twice. The others go on.
  backoffLimitPerIndex: 0
  template:
    metadata:
      labels: { app: replay }
    spec:
      # Shards go on different nodes where there are enough, so that they share no network link.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: replay }
      restartPolicy: Never
      automountServiceAccountToken: false
      # On SIGTERM a shard stops sending, lets its requests end and writes its trace.
      terminationGracePeriodSeconds: 330
      securityContext:
        runAsNonRoot: true
        fsGroup: 65534
      containers:
        - name: replay
          image: replay:latest
          imagePullPolicy: IfNotPresent
          args:
            - /data/trace.csv
            - --server-url=http://vllm:8000
            - --session-mode=closed-loop
            - --shard=auto
            - --start-at=START_AT
            - --trace-output=/data/shard-{shard}
          env:
            # Kubernetes sets JOB_COMPLETION_INDEX, but does not tell a pod the count.
            - name: JOB_COMPLETIONS
              value: "3"
            # Gives the shards a common salt in a run with no start time.
            - name: JOB_UID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['batch.kubernetes.io/controller-uid']
            - name: OPENAI_API_KEY
              valueFrom:
                secretKeyRef: { name: replay, key: api-key, optional: true }
          # A CPU limit would throttle the client and blur its timings.
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: replay-data

# One run on a cluster of its own, for the Dask operator. See docs/clusters.md.
# Set the image and the two s3:// addresses, and make the Secret `dispdask-storage` first.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dispdask
spec:
  job:
    spec:
      # The operator removes the cluster only when this pod has ended, well or badly.
      restartPolicy: Never
      # Time to stop cleanly on SIGTERM, and so to let go of the output at once.
      terminationGracePeriodSeconds: 60
      securityContext: &unprivileged
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: run
          image: &image registry.example.org/dispdask:0.1.0
          command:
            - bash
            - -c
            - |
              trap 'kill $child; wait $child; exit 1' TERM
              address=${DASK_SCHEDULER_ADDRESS#*://}
              for try in 1 2 3 4 5; do
                # The scheduler's pod starts beside this one, and may take ten minutes to find a node.
                for look in {1..600}; do
                  (: > "/dev/tcp/${address%:*}/${address##*:}") 2> /dev/null && break
                  sleep 1
                done
                "$@" & child=$!
                wait $child
                case $? in
                  0 | 3) exit 0 ;;  # finished, perhaps with some windows set aside
                  2) exit 2 ;;  # wrong input, which no further try mends
                esac
              done
              exit 1
            - run
          args:
            - dispdask
            - run
            - s3://surveys/field
            - -o
            - s3://surveys/out
            - --window=auto
            - --invert
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
          envFrom: &storage
            - secretRef: {name: dispdask-storage}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
  cluster:
    spec:
      worker:
        replicas: 2
        spec:
          securityContext: *unprivileged
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name=$(DASK_WORKER_NAME), --nthreads=1, --memory-limit=2GB, --no-dashboard]
              envFrom: *storage
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2560Mi}
      scheduler:
        spec:
          securityContext: *unprivileged
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              env:
                # The operator's autoscaler retires workers through this API.
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: '["distributed.http.scheduler.api", "distributed.http.health", "distributed.http.statics"]'
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: "1", memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: dispdask
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}

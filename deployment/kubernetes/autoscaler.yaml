# Lets the job's cluster grow with its backlog.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: dispdask
spec:
  cluster: dispdask
  minimum: 2
  maximum: 50

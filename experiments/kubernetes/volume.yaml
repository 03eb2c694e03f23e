# Where job.yaml writes once volume-patch.yaml is applied to it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: epldist-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}

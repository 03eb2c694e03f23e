# A JSON patch that makes job.yaml write to the claim in volume.yaml instead of a bucket.
- op: replace
  path: /spec/job/spec/containers/0/env/0
  value: {name: STORE, value: /results/power.zarr}
- op: remove
  path: /spec/job/spec/containers/0/envFrom
- op: add
  path: /spec/job/spec/containers/0/volumeMounts/-
  value: {name: results, mountPath: /results}
- op: add
  path: /spec/job/spec/volumes/-
  value: {name: results, persistentVolumeClaim: {claimName: epldist-results}}

# A Dask scheduler or worker runs any code that reaches it, so only these may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: epldist
spec:
  podSelector:
    matchExpressions: &ours
      - {key: dask.org/cluster-name, operator: In, values: [epldist, epldist-study]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchExpressions: *ours}
        - podSelector:
            matchLabels: {epldist-client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}

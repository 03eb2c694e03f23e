# A cluster for notebooks, which grows with the work. See docs/clusters.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: epldist
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: epldist:0.4.0
          # Current Dask installs no dask-scheduler or dask-worker, which the operator defaults to.
          command: [dask, scheduler]
          args:
            - --host=$(LISTEN_HOST)
            - --port=$(COMM_PORT)
            - --dashboard-address=$(LISTEN_HOST):$(HTTP_PORT)
          env:
            - {name: LISTEN_HOST, value: 0.0.0.0}
            - {name: COMM_PORT, value: "8786"}
            - {name: HTTP_PORT, value: "8787"}
            # The autoscaler asks this API first; its fallback needs the operator's own Dask version.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              # epldist's answer comes before Dask's, and spares busy workers when room is short.
              value: '["distributed.http.health", "epldist._kubernetes.autoscaling", "distributed.http.scheduler.api"]'
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe: &ready
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe: &alive
            httpGet: {path: /health, port: http-dashboard}
            initialDelaySeconds: 30
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: epldist
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      securityContext: *pod-security
      # A worker is placed only while the scheduler has a node, any node, so that one which waits
      # for room cannot take a lost scheduler's.
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/os
              labelSelector:
                matchLabels: {dask.org/cluster-name: epldist, dask.org/component: scheduler}
      containers:
        - name: worker
          image: epldist:0.4.0
          # The operator sets DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME.
          command: [dask, worker]
          args:
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=1800MiB
            - --host=$(LISTEN_HOST)
            - --dashboard-address=$(LISTEN_HOST):$(HTTP_PORT)
          env:
            - name: LISTEN_HOST
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - {name: HTTP_PORT, value: "8788"}
          ports:
            - {name: http-dashboard, containerPort: 8788, protocol: TCP}
          readinessProbe: *ready
          livenessProbe: *alive
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: *container-security
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: epldist
spec:
  cluster: epldist
  minimum: 1
  maximum: 50
---
# A Dask scheduler or worker runs any code that reaches it, so only these may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: epldist
spec:
  podSelector:
    matchExpressions: &ours
      - {key: dask.org/cluster-name, operator: In, values: [epldist]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchExpressions: *ours}
        - podSelector:
            matchLabels: {epldist-client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}

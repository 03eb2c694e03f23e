# Runs the study in the ConfigMap epldist-study into a bucket. See docs/clusters.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: epldist-study
spec:
  cluster:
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
            dask.org/cluster-name: epldist-study
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
      worker:
        replicas: 20
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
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
  job:
    spec:
      # The operator removes the cluster only when this pod ends, so it must never be restarted.
      # The runner retries what a retry can mend, and stops at once on bad input.
      restartPolicy: Never
      activeDeadlineSeconds: 14400
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: runner
          image: epldist:0.4.0
          # The operator sets DASK_SCHEDULER_ADDRESS.
          command: [epldist, run]
          args:
            - /study/study.toml
            - --store=$(STORE)
            - --retries=$(RETRIES)
          env:
            - {name: STORE, value: "s3://my-bucket/power.zarr"}
            - {name: RETRIES, value: "3"}
            # New nodes take minutes to arrive.
            - {name: DASK_EPLDIST__SCHEDULER_TIMEOUT, value: 5m}
            - {name: DASK_EPLDIST__WORKER_TIMEOUT, value: 15m}
          # Only the runner writes, so only it has credentials.
          envFrom:
            - secretRef: {name: epldist-storage}
          volumeMounts:
            - {name: study, mountPath: /study, readOnly: true}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext: *container-security
      volumes:
        - name: study
          configMap: {name: epldist-study}

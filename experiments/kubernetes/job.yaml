# Printed by: epldist kubernetes experiments/power.toml --image epldist:0.4.0 --store s3://my-bucket/power.zarr --secret epldist-storage
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: epldist-power-f366b552
  labels:
    epldist-name: epldist-power-f366b552
spec:
  podSelector:
    matchLabels:
      epldist-name: epldist-power-f366b552
  policyTypes:
  - Ingress
  ingress:
  - from:
    - podSelector:
        matchLabels:
          epldist-name: epldist-power-f366b552
    - podSelector:
        matchLabels:
          epldist-client: 'true'
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: epldist-power-f366b552-3cfefd2a
  labels:
    epldist-name: epldist-power-f366b552
data:
  "0-study.toml": |
    # The size and power study of Mollica and Tardella, in full.
    kind = "power"
    seed = 1
    models = ["epl", "mallows_kendall", "mallows_cayley", "mallows_hamming", "thurstone"]
    n_items = [5, 10, 15]
    n_rankings = [300, 450, 600]
    n_datasets = 100
    n_resamples = 1000
    refit = ["support", "none"]
    tests = ["t_min", "top", "paired", "marginal", "iia", "paired_upper", "iia_upper"]
---
apiVersion: v1
kind: Service
metadata:
  name: epldist-power-f366b552-3cfefd2a
  labels:
    epldist-name: epldist-power-f366b552
spec:
  type: ClusterIP
  selector:
    epldist-name: epldist-power-f366b552
    epldist-job: epldist-power-f366b552-3cfefd2a
  publishNotReadyAddresses: true
  ports:
  - name: tcp-comm
    port: 8786
  - name: http-dashboard
    port: 8787
  - name: tcp-state
    port: 8789
---
apiVersion: batch/v1
kind: Job
metadata:
  name: epldist-power-f366b552-3cfefd2a
  labels:
    epldist-name: epldist-power-f366b552
spec:
  activeDeadlineSeconds: 14400
  ttlSecondsAfterFinished: 60
  backoffLimit: 3
  podFailurePolicy:
    rules:
    - action: Ignore
      onPodConditions:
      - type: DisruptionTarget
        status: 'True'
    - action: Ignore
      onExitCodes:
        containerName: runner
        operator: In
        values:
        - 143
    - action: FailJob
      onExitCodes:
        containerName: runner
        operator: In
        values:
        - 1
        - 2
  template:
    metadata:
      labels:
        epldist-name: epldist-power-f366b552
        epldist-job: epldist-power-f366b552-3cfefd2a
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      initContainers:
      - name: scheduler
        image: epldist:0.4.0
        restartPolicy: Always
        command:
        - dask
        - scheduler
        args:
        - --host=$(LISTEN_HOST)
        - --port=$(COMM_PORT)
        - --dashboard-address=$(LISTEN_HOST):$(HTTP_PORT)
        env:
        - name: LISTEN_HOST
          value: "0.0.0.0"
        - name: COMM_PORT
          value: "8786"
        - name: HTTP_PORT
          value: "8787"
        livenessProbe:
          httpGet:
            path: /health
            port: 8787
          initialDelaySeconds: 30
          periodSeconds: 20
          timeoutSeconds: 10
          failureThreshold: 6
        resources:
          requests:
            cpu: "500m"
            memory: "2Gi"
          limits:
            memory: "2Gi"
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop:
            - ALL
      containers:
      - name: runner
        image: epldist:0.4.0
        command:
        - python
        - "-m"
        - epldist._kubernetes.runner
        - "$(LISTEN_HOST):$(STATE_PORT)"
        args:
        - epldist
        - run
        - /study/study.toml
        - --store=$(STORE)
        - --retries=$(RETRIES)
        env:
        - name: STORE
          value: s3://my-bucket/power.zarr
        - name: RETRIES
          value: "5"
        - name: LISTEN_HOST
          value: "0.0.0.0"
        - name: STATE_PORT
          value: "8789"
        - name: PYTHONPATH
          value: /study
        - name: DASK_SCHEDULER_ADDRESS
          value: tcp://127.0.0.1:8786
        - name: DASK_EPLDIST__SCHEDULER_TIMEOUT
          value: "5m"
        - name: DASK_EPLDIST__WORKER_TIMEOUT
          value: "15m"
        volumeMounts:
        - name: study
          mountPath: /study
          readOnly: true
        resources:
          requests:
            cpu: "500m"
            memory: "1Gi"
          limits:
            memory: "2Gi"
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop:
            - ALL
        envFrom:
        - secretRef:
            name: epldist-storage
      volumes:
      - name: study
        configMap:
          name: epldist-power-f366b552-3cfefd2a
          items:
          - key: "0-study.toml"
            path: study.toml
---
apiVersion: batch/v1
kind: Job
metadata:
  name: epldist-power-f366b552-3cfefd2a-workers
  labels:
    epldist-name: epldist-power-f366b552
spec:
  activeDeadlineSeconds: 14400
  ttlSecondsAfterFinished: 60
  completionMode: Indexed
  completions: 20
  parallelism: 20
  successPolicy:
    rules:
    - succeededCount: 1
  backoffLimitPerIndex: 1000
  template:
    metadata:
      labels:
        epldist-name: epldist-power-f366b552
        epldist-job: epldist-power-f366b552-3cfefd2a-workers
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
          - labelSelector:
              matchLabels:
                epldist-name: epldist-power-f366b552
                epldist-job: epldist-power-f366b552-3cfefd2a
            topologyKey: kubernetes.io/os
      containers:
      - name: worker
        image: epldist:0.4.0
        command:
        - python
        - "-m"
        - epldist._kubernetes.worker
        - "$(RUNNER)"
        args:
        - dask
        - worker
        - --nthreads=1
        - --memory-limit=1802MiB
        - --host=$(LISTEN_HOST)
        - --dashboard-address=$(LISTEN_HOST):$(HTTP_PORT)
        env:
        - name: LISTEN_HOST
          valueFrom:
            fieldRef:
              fieldPath: status.podIP
        - name: HTTP_PORT
          value: "8788"
        - name: RUNNER
          value: epldist-power-f366b552-3cfefd2a:8789
        - name: PYTHONPATH
          value: /study
        - name: DASK_SCHEDULER_ADDRESS
          value: tcp://epldist-power-f366b552-3cfefd2a:8786
        livenessProbe:
          httpGet:
            path: /health
            port: 8788
          initialDelaySeconds: 30
          periodSeconds: 20
          timeoutSeconds: 10
          failureThreshold: 6
        volumeMounts:
        - name: study
          mountPath: /study
          readOnly: true
        resources:
          requests:
            cpu: "1000m"
            memory: "2048Mi"
          limits:
            memory: "2048Mi"
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop:
            - ALL
      volumes:
      - name: study
        configMap:
          name: epldist-power-f366b552-3cfefd2a
          items:
          - key: "0-study.toml"
            path: study.toml

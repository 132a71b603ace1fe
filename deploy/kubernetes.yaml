# One sweep as a DaskJob. It needs the Dask operator, and the image of deploy/Dockerfile in your registry.
#
#     kubectl apply -f deploy/kubernetes.yaml && kubectl logs -f gridrisk-runner
#
# To resume, delete the DaskJob and apply this file again. The volume keeps the store.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: gridrisk
spec:
  job:
    spec:
      # A breached limit ends the run with status 1, and a restart would not mend it.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        fsGroup: 10001
      containers:
        - name: driver
          image: &image registry.example.com/gridrisk:0.1.0
          args: [gridrisk, run, overnight_stress, cluster=kubernetes]
          securityContext: &unprivileged
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          resources:
            requests: {cpu: "1", memory: 1Gi}
          volumeMounts:
            - {name: storage, mountPath: /work/storage}
      volumes:
        - name: storage
          persistentVolumeClaim: {claimName: gridrisk-storage}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          containers:
            - name: worker
              image: *image
              # Each thread drives one solver process, so keep --nthreads equal to the CPUs.
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --no-dashboard]
              securityContext: *unprivileged
              resources:
                requests: {cpu: "4", memory: 4Gi}
                limits: {memory: 4Gi}
      scheduler:
        spec:
          automountServiceAccountToken: false
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --port, "8786", --no-dashboard]
              securityContext: *unprivileged
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: gridrisk
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: gridrisk-storage
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
# Dask runs whatever it is sent, so only this job's own pods may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gridrisk
spec:
  podSelector: &ours
    matchLabels:
      dask.org/cluster-name: gridrisk
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *ours

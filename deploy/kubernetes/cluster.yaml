# A cluster for the Dask operator, with TLS. docs/clusters.md has the commands.
# Change the image to the name that you pushed it under, here and in job.yaml.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: bgsmtr
spec:
  scheduler:
    spec:
      securityContext: &user {runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      containers:
        - name: scheduler
          image: &image bgsmtr-dask:0.2.0
          args: [dask, scheduler, --protocol, tls, --port, "8786"]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 2Gi}
          volumeMounts:
            - &tls-mount {name: tls, mountPath: /etc/dask, readOnly: true}
      volumes:
        - &tls {name: tls, secret: {secretName: bgsmtr-tls, defaultMode: 0440}}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: bgsmtr
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 4
    spec:
      securityContext: *user
      containers:
        - name: worker
          image: *image
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GB, --no-dashboard]
          env:
            # Without this, the operator gives workers a tcp:// address.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://bgsmtr-scheduler:8786"}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - *tls-mount
            - {name: data, mountPath: /data}
      volumes:
        - *tls
        - {name: data, persistentVolumeClaim: {claimName: bgsmtr-data}}
---
# The HTTP ports have no log-in, so only the cluster's own pods, the command's and the operator's may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bgsmtr
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: bgsmtr}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: bgsmtr}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: bgsmtr-command}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}

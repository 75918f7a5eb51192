# A whole analysis on the cluster of cluster.yaml. If it fails it is started again, and goes on from where it stopped.
# Change the files' names to yours. They and the results are on the volume bgsmtr-data.
apiVersion: batch/v1
kind: Job
metadata:
  name: bgsmtr-run
spec:
  backoffLimit: 6
  template:
    metadata:
      labels: {app.kubernetes.io/name: bgsmtr-command}
    spec:
      restartPolicy: OnFailure
      securityContext: {runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      containers:
        - name: command
          image: bgsmtr-dask:0.2.0
          workingDir: /data
          args:
            - bgsmtr
            - run
            - results
            - --genotypes=study.bed
            - --phenotypes=lh.aparc.tsv
            - --phenotypes=rh.aparc.tsv
            - --covariates=demographics.csv
            - --adjust=age,sex,site
            - --scheduler=tls://bgsmtr-scheduler:8786
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: tls, mountPath: /etc/dask, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - {name: tls, secret: {secretName: bgsmtr-tls, defaultMode: 0440}}
        - {name: data, persistentVolumeClaim: {claimName: bgsmtr-data}}

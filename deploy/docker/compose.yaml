# A scheduler and its workers, with TLS, and the command that uses them. docs/clusters.md shows how to start them.

x-member: &member
  image: bgsmtr-dask
  init: true
  # The mounted folders keep their owner and modes, so the containers run as that owner.
  user: ${BGSMTR_USER:?set it to your user and group IDs, as 1000:1000}
  volumes:
    - ${BGSMTR_DATA:?set it to the absolute path of the folder for inputs and stores}:/data
    - ${BGSMTR_TLS:?set it to the absolute path of the folder that make-certificates.sh wrote}:/etc/dask:ro

services:
  scheduler:
    <<: *member
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [dask, scheduler, --protocol, tls, --port, "8786"]
    # The dashboard has no log-in.
    ports: ["127.0.0.1:8787:8787"]
    restart: unless-stopped

  worker:
    <<: *member
    command: [dask, worker, --nthreads, "1", --memory-limit, 4GB, --no-dashboard]
    environment:
      DASK_SCHEDULER_ADDRESS: tls://scheduler:8786
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      replicas: 2

  bgsmtr:
    <<: *member
    entrypoint: [bgsmtr]
    command: [run, --help]
    profiles: [command]

# A scheduler, two workers and one sweep. Afterwards, the explorer on http://127.0.0.1:8000.
#
#     docker compose -f deploy/compose.yaml run --build --rm sweep
#     GRIDRISK_TOKEN=<a long secret> docker compose -f deploy/compose.yaml up explorer
name: gridrisk

x-gridrisk: &gridrisk
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [dask]

services:
  scheduler:
    <<: *gridrisk
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *gridrisk
    # Each thread drives one solver process, so give a worker as many threads as it has cores.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  sweep:
    <<: *gridrisk
    command: [gridrisk, run, overnight_stress, cluster=remote, "cluster.address=tcp://scheduler:8786"]
    depends_on: [worker]
    volumes: ["storage:/work/storage"]

  explorer:
    <<: *gridrisk
    command: [gridrisk, serve, storage/overnight_stress.zarr, --host, 0.0.0.0]
    environment: [GRIDRISK_TOKEN]
    networks: [default]
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["storage:/work/storage:ro"]

networks:
  # Dask runs whatever it is sent, so nothing outside may reach it.
  dask:
    internal: true

volumes:
  storage: {}

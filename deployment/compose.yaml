# A scheduler, workers, an S3 store and the dashboard on one machine. See docs/clusters.md.
name: dispdask

x-credentials: &credentials
  AWS_ACCESS_KEY_ID: ${S3_KEY:?choose an access key for the store}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?choose a secret key for the store}

x-storage: &storage
  <<: *credentials
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1

x-dispdask: &dispdask
  build:
    context: ..
    dockerfile: deployment/Dockerfile
  init: true

x-records: &records
  type: bind
  source: ${RECORDS:?name the folder of field records}
  target: /records
  read_only: true

services:
  s3:
    image: chrislusf/seaweedfs:4.40
    environment:
      <<: *credentials
      S3_BUCKET: surveys
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["objects:/data"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]
      interval: 5s
      retries: 24

  # Whoever reaches port 8786 can run code on the workers, so it stays inside this network.
  scheduler:
    <<: *dispdask
    command: [dask, scheduler, --port=8786, "--dashboard-address=:8787"]
    ports: ["127.0.0.1:8787:8787"]
    restart: unless-stopped

  worker:
    <<: *dispdask
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --memory-limit=2GB, --no-dashboard]
    environment: *storage
    volumes: [*records]
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      replicas: 2

  dashboard:
    <<: *dispdask
    command: [dispdask, dashboard, "s3://surveys/out", --address=0.0.0.0, --port=5006]
    environment:
      <<: *storage
      DISPDASK_DASHBOARD_PASSWORD: ${DASHBOARD_PASSWORD:?choose a password for the dashboard}
    ports: ["127.0.0.1:5006:5006"]
    depends_on:
      s3: {condition: service_healthy}
    restart: unless-stopped

  # docker compose run --rm run [FLAGS]
  run:
    <<: *dispdask
    profiles: [run]
    entrypoint: [dispdask, run, /records, -o, "s3://surveys/out", "--scheduler=tcp://scheduler:8786"]
    environment: *storage
    volumes: [*records]
    depends_on:
      s3: {condition: service_healthy}
      worker: {condition: service_started}

volumes:
  objects:

# fewpass as a service on one machine, with an example job: see docs/deployment.md.

x-fewpass: &fewpass
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:-fewpass}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:-example-secret}

x-s3-client: &s3-client
  <<: *s3-keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-check: &check
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

# The image has no curl.
x-fetch: &fetch import sys, urllib.request; urllib.request.urlopen(sys.argv[1], timeout=8)

x-dask-check: &dask-check
  <<: *check
  test: [CMD, python, -c, *fetch, "http://127.0.0.1:8787/health"]

services:
  redis:
    image: valkey/valkey:9.1.2-alpine
    restart: unless-stopped
    command:
      - valkey-server
      - --port
      - "6379"
      - --requirepass
      - ${REDIS_PASSWORD:-example-password}
      - --appendonly
      - "yes"
      - --maxmemory
      - ${REDIS_MEMORY:-2gb}
      # A run's keys expire, which would make them the first that any other policy drops.
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-example-password}
    volumes: ["redis:/data"]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]

  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command:
      - server
      - -dir=/data
      # Only the S3 gateway asks for keys, so the other parts stay inside the container.
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.peers=none
      - -master.telemetry=false
      - -master.volumePreallocate=false
      - -master.volumeSizeLimitMB=128
      - -volume.max=0
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
      - -s3.autoCreateBucket=false
    environment: *s3-keys
    ports: ["127.0.0.1:${S3_PORT:-8333}:8333"]
    volumes: ["s3:/data"]
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]

  # Its port is not published: whoever reaches a scheduler can run code on its workers.
  scheduler:
    <<: *fewpass
    command: >-
      dask scheduler --host 0.0.0.0 --port 8786
      --no-dashboard --dashboard-address 127.0.0.1:8787
    healthcheck: *dask-check

  worker:
    <<: *fewpass
    # Dask cannot spill the per-vertex arrays, so a limit of its own would only pause the worker.
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --no-nanny --memory-limit 0
      --no-dashboard --dashboard-address 127.0.0.1:8787
    environment: *s3-client
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck: *dask-check

  seed:
    <<: *fewpass
    restart: "no"
    command: python /etc/fewpass/seed.py
    environment: *s3-client
    volumes: ["./deploy:/etc/fewpass:ro"]
    depends_on:
      s3: {condition: service_healthy}

  job:
    <<: *fewpass
    command: >-
      fewpass schedule /etc/fewpass/job.toml --run-now
      --metrics-host 0.0.0.0 --metrics-port 9464
    environment:
      <<: *s3-client
      FEWPASS_REDIS: redis://:${REDIS_PASSWORD:-example-password}@redis:6379
      FEWPASS_DASK_SCHEDULER: tcp://scheduler:8786
    ports: ["127.0.0.1:${METRICS_PORT:-9464}:9464"]
    volumes: ["./deploy:/etc/fewpass:ro"]
    depends_on:
      redis: {condition: service_healthy}
      seed: {condition: service_completed_successfully}
      worker: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:9464/metrics"]

volumes:
  redis:
  s3:

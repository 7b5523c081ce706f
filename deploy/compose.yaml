# POSTGRES_PASSWORD=... WPFSWEEP_WORK=/folder/with/sweep.toml docker compose -p wpfsweep up --build
# The nightly run also takes WPFSWEEP_NOTIFY and WPFSWEEP_NOTIFY_ON from your shell or from .env.
# Only Prefect's page is published, and only on loopback. Neither it nor Dask asks for a password.

x-wpfsweep: &wpfsweep
  image: wpfsweep
  pull_policy: never
  restart: unless-stopped
  init: true
  volumes: ["${WPFSWEEP_WORK:?name the folder that holds sweep.toml}:/sweeps"]

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-U", "prefect"]
      interval: 5s
      retries: 20

  prefect:
    <<: *wpfsweep
    # Only this service builds the image, as builds of one tag side by side can fail.
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: ["prefect", "server", "start", "--host", "0.0.0.0"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres/prefect
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/prefect-ui
    volumes: []
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  scheduler:
    <<: *wpfsweep
    command: ["dask", "scheduler", "--no-dashboard"]

  worker:
    <<: *wpfsweep
    command: ["dask", "worker", "tcp://scheduler:8786", "--nthreads", "1", "--no-dashboard"]
    depends_on: [scheduler]
    deploy:
      replicas: ${WPFSWEEP_WORKERS:-2}

  nightly:
    <<: *wpfsweep
    command:
      - wpfsweep
      - serve
      - sweep.toml
      - --out=nightly.zarr
      - --scheduler=tcp://scheduler:8786
      - --cron=${WPFSWEEP_CRON:-0 2 * * *}
      - --timezone=${WPFSWEEP_TIMEZONE:-UTC}
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      WPFSWEEP_NOTIFY: ${WPFSWEEP_NOTIFY:-}
      WPFSWEEP_NOTIFY_ON: ${WPFSWEEP_NOTIFY_ON:-always}
    depends_on:
      prefect: { condition: service_healthy }
      worker: { condition: service_started }

volumes:
  postgres:

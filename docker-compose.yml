# A Ray head, workers, and a service that runs a scenario into ./runs. See docs/clusters.md.

x-node: &node
  image: netopt # one for all services, built by head
  pull_policy: never
  init: true
  shm_size: 2gb # Ray's object store
  cap_drop: [ALL]
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a secret, such as the output of openssl rand -hex 32}

x-health: &health
  test: [CMD, python, -m, netopt.cluster, health, "head:6379"]
  interval: 10s
  timeout: 20s
  retries: 3
  start_period: 30s

services:
  head:
    <<: *node
    build: .
    command: [python, -m, netopt.cluster, head]
    healthcheck: *health

  worker:
    <<: *node
    command: [python, -m, netopt.cluster, worker, "head:6379"]
    healthcheck: *health
    restart: on-failure
    scale: ${WORKERS:-2} # `docker compose run` goes back to this number, whatever --scale said
    depends_on:
      head: { condition: service_healthy }

  run:
    <<: *node
    profiles: [run]
    user: ${NETOPT_USER:-1000:1000} # who owns ./runs
    command: [netopt, run, "scenarios/${SCENARIO:-source-localization.toml}", --set, "run.address=head:6379"]
    volumes:
      - ./scenarios:/work/scenarios:ro
      - ./runs:/work/runs
    depends_on:
      worker: { condition: service_healthy }

networks:
  default:
    internal: true # and no port is published

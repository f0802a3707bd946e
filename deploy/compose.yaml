# Three nodes behind a proxy at 127.0.0.1:7447, to try a cluster on one machine:
#   POSTGRES_PASSWORD=... docker compose -f deploy/compose.yaml up --build
name: cotree

x-password: &password ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    COTREE_STORE: postgresql://cotree@postgres/cotree
    PGPASSWORD: *password
    # Only the proxy is published, and only on loopback. Give --tokens before changing that.
    COTREE_ALLOW_UNAUTHENTICATED: "true"
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: cotree
      POSTGRES_PASSWORD: *password
    volumes: [database:/var/lib/postgresql/data]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, cotree]
      interval: 2s
      retries: 30
  node1:
    <<: *node
    command: [serve, --advertise, "node1:7447"]
  node2:
    <<: *node
    command: [serve, --advertise, "node2:7447"]
  node3:
    <<: *node
    command: [serve, --advertise, "node3:7447"]
  proxy:
    image: haproxy:lts
    environment:
      PROXY_LISTEN: ":7447"
      NODE_1: "node1:7447"
      NODE_2: "node2:7447"
      NODE_3: "node3:7447"
    volumes: [./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro]
    ports: ["127.0.0.1:7447:7447"]
    restart: unless-stopped
    depends_on: [node1, node2, node3]

volumes:
  database:

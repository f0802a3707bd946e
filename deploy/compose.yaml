# Three nodes behind a proxy at 127.0.0.1:7447, to try a cluster on one machine:
#   export COTREE_TOKEN=$(openssl rand -hex 16)
#   digest=$(printf %s $COTREE_TOKEN | sha256sum | cut -c -64)
#   printf '[admin]\nsha256 = "%s"\nwrite = [""]\n' $digest > deploy/tokens.toml
#   POSTGRES_PASSWORD=... docker compose -f deploy/compose.yaml up --build
# The nodes' user must be able to read tokens.toml, which is why it holds only a digest.
name: cotree

x-password: &password ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    # This network is private to one machine. Across machines, leave sslmode at verify-full.
    COTREE_STORE: postgresql://cotree@postgres/cotree?sslmode=disable
    PGPASSWORD: *password
    # Only the proxy is published, and only on loopback. Add TLS before changing that.
    COTREE_TOKENS: /run/secrets/tokens
    # Nodes pass tokens on over that private network. Across machines, give them TLS instead.
    COTREE_ALLOW_CLEARTEXT_TOKEN: "true"
  secrets: [tokens]
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, /opt/cotree/probe.py, readiness]
    interval: 5s
    start_period: 60s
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
    depends_on:
      node1: &ready
        condition: service_healthy
      node2: *ready
      node3: *ready

secrets:
  tokens:
    file: ./tokens.toml

volumes:
  database:

# The service, its historian and a simulated bench. The first start is described in docs/how-to/docker.md.
name: fermentd

x-common: &common
  restart: unless-stopped
  stop_grace_period: 60s  # for the safe values to be confirmed, and the last records stored
  logging:
    driver: local  # rotates

x-fermentd: &fermentd
  <<: *common
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  database:
    <<: *common
    image: postgres:17
    command: [postgres, -h, 0.0.0.0, -p, "5432"]
    environment:
      POSTGRES_USER: fermentd
      POSTGRES_DB: historian
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database, and put it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed while the image is still making the database.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, fermentd, -d, historian]
      interval: 5s
      timeout: 5s
      start_period: 60s

  # The rig serves loopback only, so the service joins its network. That is why the service's port is published here.
  rig:
    <<: *fermentd
    command: [rig, yeast-2l-rig]
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import socket; [socket.create_connection(('127.0.0.1', port), 3).close() for port in (5020, 4840)]
      interval: 10s
      timeout: 10s
      start_period: 60s

  service:
    <<: *fermentd
    network_mode: service:rig
    command:
      - run
      - yeast-2l-rig
      - --host=0.0.0.0
      - --port=8000
      - --users=/state/users.json
      - --allow-plain-http  # it is published on the host's loopback only
      - --state=/state
      - --database=postgresql://fermentd@database:5432/historian
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database, and put it in .env}
    volumes:
      - state:/state
    depends_on:
      database:
        condition: service_healthy
      rig:
        condition: service_healthy
        restart: true
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from http.client import HTTPConnection as H; c = H('127.0.0.1', 8000, 5); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)
      interval: 10s
      timeout: 10s
      start_period: 60s

volumes:
  database:
  state:

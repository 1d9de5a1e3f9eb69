# Put rt6c.toml and the files that it names in ./config, then: docker compose up -d
# In rt6c.toml, bind to "tcp://0.0.0.0:5556" and "0.0.0.0:8556"; `ports` decides who can reach them.
name: rt6c

services:
  rt6c:
    build: ..
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - 127.0.0.1:5556:5556
      - 127.0.0.1:8556:8556
    volumes:
      - ./config:/etc/rt6c:ro
      - state:/var/lib/rt6c
    extra_hosts:
      - host.docker.internal:host-gateway # for a SeedLink server on this machine
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local # rotates, unlike the default

volumes:
  state:

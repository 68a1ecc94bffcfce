# AFAD_TOKEN=$(openssl rand -hex 32) docker compose -f docker/compose.yaml up
services:
  afad:
    build: ..
    image: afad
    # Options of `afad serve`. The size is fixed once the volume holds an array.
    command: ["--size", "${AFAD_SIZE:-1GiB}"]
    environment:
      # Without it, the dashboard and the API stay inside the container.
      AFAD_TOKEN: ${AFAD_TOKEN:-}
    # NBD has no token, so publish it beyond loopback only with TLS.
    ports:
      - "127.0.0.1:10809:10809"
      - "127.0.0.1:10880:10880"
    volumes:
      - afad-data:/data
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    # A stop flushes the drives and saves a checkpoint.
    stop_grace_period: 2m

volumes:
  afad-data:

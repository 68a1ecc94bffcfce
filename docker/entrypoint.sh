#!/bin/sh
# With options alone, serves the array in the working directory. A command, such as `check .`, goes to afad as it is.
set -eu

case "${1:-}" in
  '' | --*) ;;
  *) exec afad "$@" ;;
esac

# afad refuses to offer the API beyond loopback without a token.
http=127.0.0.1:10880
case "${AFAD_TOKEN:+--token-file}${AFAD_TOKEN_FILE:+--token-file} $*" in
  *--token-file*) http=0.0.0.0:10880 ;;
  *) echo 'afad: the dashboard and the API stay inside the container; set AFAD_TOKEN to publish them' >&2 ;;
esac

# Of a repeated option the last one counts, so the caller's override these.
exec afad serve . --nbd 0.0.0.0:10809 --http "$http" "$@"

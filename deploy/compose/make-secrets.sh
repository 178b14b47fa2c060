#!/bin/sh
# Writes the stack's two secrets to .env, which Compose reads by itself. Those that are there already stay.
set -eu
cd "$(dirname "$0")"
umask 077
touch .env
for name in MOTIFWATCH_TOKEN GRAFANA_PASSWORD; do
    if ! grep -q "^$name=" .env; then
        # Grafana keeps its first password, so one that is exported is taken over.
        value=$(printenv "$name" || openssl rand -hex 24)
        printf "\n%s='%s'\n" "$name" "$value" >> .env
    fi
done
echo "The secrets are in $PWD/.env"

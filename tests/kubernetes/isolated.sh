#!/bin/sh
# Run a command with only loopback, and with its own processes, host name and /etc/hosts,
# so that it can reach nothing and leaves nothing running.
set -eu
[ "$(id -u)" = 0 ] || as_root=--map-root-user
EPLDIST_TEST_HOSTS=$(mktemp)
export EPLDIST_TEST_HOSTS
trap 'rm "$EPLDIST_TEST_HOSTS"' EXIT
unshare ${as_root:-} --net --mount --uts --pid --fork --kill-child --mount-proc sh -euc '
    ip link set lo up
    hostname node
    echo 127.0.0.1 localhost node > "$EPLDIST_TEST_HOSTS"
    mount --bind "$EPLDIST_TEST_HOSTS" /etc/hosts
    "$@"
    exit
' sh "$@"

#!/usr/bin/env bash
# Builds the image in a scratch store, and tests it with the given Python. It needs root.
set -euo pipefail
cd "$(dirname "$0")/../.."
[ "$(id -u)" = 0 ] || { echo "To build the image without a daemon, run this as root." >&2; exit 1; }

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s/images"\nrunroot = "%s/run"\n' "$work" "$work" \
  >"$work/storage.conf"
export CONTAINERS_STORAGE_CONF=$work/storage.conf STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot

bash tests/image/build.sh "$work"
# A network of its own, as the image's default command takes port 8000 on every address.
unshare --net sh -ec 'ip link set lo up; exec "$0" -m pytest -q "$@"' "$1" \
  -p no:cacheprovider --basetemp "$work/tests" tests/image/check_image.py

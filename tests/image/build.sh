#!/usr/bin/env bash
# Builds the Dockerfile as `digester-control`, with no image registry and no daemon; run.sh calls it.
# Debian's own Python, committed under the base image's name, stands in for the base image.
set -euo pipefail
work=$1
base=$(sed -nE '1s/^FROM ([^ ]+).*/\1/p' Dockerfile)

# A copy without the folders that tests and installs change meanwhile.
mkdir "$work/source"
find . -ignore_readdir_race -type d \
  \( -name '.?*' -o -name build -o -name node_modules -o -name __pycache__ \) -prune \
  -o -type f -print0 | xargs -0 cp --parents --target-directory "$work/source"

# shellcheck disable=SC2016  # apt fills this in
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
mmdebstrap --quiet --variant=minbase --aptopt='Acquire::Retries "5"' \
  --include=python3,python3-venv,python-is-python3,ca-certificates \
  "${base##*-}" "$work/base.tar" "${mirror:?apt knows no mirror of Debian: run apt-get update}"
container=$(buildah from scratch)
buildah add --quiet "$container" "$work/base.tar" /
buildah config --env PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
buildah commit --quiet --rm "$container" "$base"

# pip gets this machine's index and its trust, during the build only.
bundle=/etc/ssl/certs/ca-certificates.crt
index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
printf '[global]\ncert = %s\ntimeout = 120\n%s\n' "$bundle" "${index:+index-url = $index}" \
  >"$work/pip.conf"
buildah build --quiet --pull-never --format docker --tag digester-control \
  --volume "$bundle:$bundle:ro" --volume "$work/pip.conf:/etc/pip.conf:ro" "$work/source"

#!/usr/bin/env bash
# Installs Helm, the Compose specification's loader and kubernetes-validate under .peers/deploy/. It needs Go and Python.
# Helm takes minutes to build, so .ci/run starts this early. The tests run it too, and wait at the lock.
set -euo pipefail
folder="$(cd "$(dirname "$0")/../.." && pwd)/.peers/deploy"
mkdir -p "$folder"
exec 9>"$folder/lock"
if command -v flock >/dev/null; then flock 9; fi
if cmp -s "$0" "$folder/installed"; then exit 0; fi

# These run for a moment each, so the build leaves out whatever costs time: cgo, optimisation, DWARF and most collecting.
build() {
  CGO_ENABLED=0 GOGC=800 GOBIN="$folder" nice -n 19 go install -gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' "$1"
}
build helm.sh/helm/v4/cmd/helm@v4.3.2
build github.com/compose-spec/compose-go/v2/cmd@v2.16.2
mv "$folder/cmd" "$folder/compose-spec"

python3 -m venv "$folder/venv"
"$folder/venv/bin/pip" install --quiet kubernetes-validate==1.37.0
cp "$0" "$folder/installed"

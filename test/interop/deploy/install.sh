#!/usr/bin/env bash
# Installs Helm, the Compose specification's loader and kubernetes-validate under .peers/deploy/. It needs Go and Python.
# Helm takes minutes to build, so .ci/run starts this early. The tests run it too, and wait at the lock.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"
mkdir -p "$here/../../../.peers/deploy"
cd "$here/../../../.peers/deploy"
exec 9>lock
if command -v flock >/dev/null; then flock 9; fi
recipe() { cat "$here/install.sh" "$here/load-compose.go"; }
if recipe | cmp -s - installed; then exit 0; fi

# These run for a moment each, so the build leaves out whatever costs time: cgo, optimisation and DWARF.
install() {
  CGO_ENABLED=0 GOGC=400 GOBIN="$PWD" nice -n 19 go install -gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' "$1"
}
install helm.sh/helm/v4/cmd/helm@v4.3.2

rm -f go.mod go.sum
cp "$here/load-compose.go" .
go mod init load-compose
go get github.com/compose-spec/compose-go/v2/cli@v2.16.2
install .

python3 -m venv venv
venv/bin/pip install --quiet kubernetes-validate==1.37.0
recipe >installed

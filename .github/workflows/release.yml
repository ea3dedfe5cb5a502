# A tag such as v0.1.0 builds the executable on each platform, tests it there, and drafts a release that holds them.
name: Release
on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          - { platform: linux-x64, runner: ubuntu-24.04 }
          - { platform: linux-arm64, runner: ubuntu-24.04-arm }
          - { platform: darwin-arm64, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci
      - name: Build and test the executable
        run: npm run test:interop -- test/interop/executable.test.ts
      - name: Check the tag
        run: test "$(dist-bin/meshctl --version)" = "meshctl version $GITHUB_REF_NAME"
      - run: cp LICENSE dist-bin && tar -czf meshctl-${{ matrix.platform }}.tar.gz -C dist-bin .
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: meshctl-*.tar.gz

  release:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci && npm pack
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum meshctl-*gz > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --notes-file CHANGELOG.md meshctl-*gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}

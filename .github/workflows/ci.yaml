name: CI
on:
  push: {branches: [main]}
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
    - uses: actions/checkout@v4
    - uses: actions/setup-go@v5
      with: {go-version-file: hack/tools/go.mod, cache: false}
    - uses: actions/cache@v4
      with:
        path: ~/.cache/reliplace/control-plane-*
        key: control-plane-${{ hashFiles('hack/tools/go.*') }}
    - run: .ci/run
  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
    - uses: actions/checkout@v4
    - uses: helm/kind-action@v1
      with: {install_only: true}
    - uses: azure/setup-helm@v4
    - run: hack/kind-demo
